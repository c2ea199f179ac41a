"""These are the solvers' compiled loops. They take arrays, and never a game."""
