"""The costs are the classes that `terms` imports, wherever in its file the import stands."""

from imfg.model import terms

TERMS: list = [value for value in vars(terms).values() if isinstance(value, type)]
