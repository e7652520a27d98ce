"""Reads rasters onto a square metric grid: mosaics, RPCs, nodata and limits."""
