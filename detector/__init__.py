"""Pixels in, footprints out."""
