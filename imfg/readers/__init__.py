"""Users' files, gridded or trajectories, as observations. docs/data.md lists the forms."""
