"""Reads a zip on any store as a folder, without unpacking it first."""
