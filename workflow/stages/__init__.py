"""What the scripts of the chain and of the theorems share, or are too long to hold."""
