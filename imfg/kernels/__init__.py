"""The compiled hot loops. `engine.Engine` is the only way in; docs/performance.md has the design."""
