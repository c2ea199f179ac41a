"""These modules draw results and crowds."""
