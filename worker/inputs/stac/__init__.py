"""Reads messages and STAC Items. Nothing here opens a file or a connection.

An Item passes through the modules once, in this order:

    decode    bytes to JSON
    unwrap    JSON to Items, through wrappers and pointers; each becomes a `source.Source`
    choice    which of its `assets` are the scene
    metadata  that choice, its `extent` and its `angles`, and any reason to skip it
"""
