"""The calibration study draws random problems, and measures how honest their answers are."""
