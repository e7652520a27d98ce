"""Stored results: their columns and Items, and how they are written, read and chosen."""

FORMAT_VERSION = 1
"""The version of a result's Item and files. A new column or asset does not change it."""
VERSION_FIELD = "rooftrace:format_version"
