"""Reads remote objects by range, through a cache that fetches each chunk once."""
