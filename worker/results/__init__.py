"""Stored results: their columns and Items, and how they are written, read and chosen."""
