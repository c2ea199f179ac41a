"""A case's inversion by `auto`, on the observation that AGM gets."""

from workflow.scripts.invert import main

__all__ = ["main"]
