"""Users' files, gridded or trajectories, as observations. docs/own-data.md lists the forms."""
