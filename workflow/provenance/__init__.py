"""Where each file came from: recipes, freshness, and the guard against damage."""
