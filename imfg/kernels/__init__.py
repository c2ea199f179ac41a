"""The compiled hot loops. `engine.Engine` runs them; docs/performance.md has the design."""
