"""What is assumed of the fields before any data are seen."""
