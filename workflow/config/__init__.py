"""What a config states: games, cases, sweeps and plugins."""
