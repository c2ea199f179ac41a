"""Forward solvers: from a game to its equilibrium."""
