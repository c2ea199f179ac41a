"""The method `routes`: the game with no deadline and no crowding, fitted to single trips."""
