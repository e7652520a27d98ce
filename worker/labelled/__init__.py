"""Rasters with their true buildings, for `evaluate` and `train`."""
