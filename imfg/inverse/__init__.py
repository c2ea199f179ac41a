"""Inverse solvers: from observed crowds to the obstacle or the metric."""
