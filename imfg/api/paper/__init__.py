"""These adapters run imfg/paper/ as the methods `fista` and `agm`.

They translate games and settings, choose the backend, and keep the record of a run.
"""
