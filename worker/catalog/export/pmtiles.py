"""A PMTiles file with no footprints, which GDAL refuses to write."""

import gzip
import json
import struct

# Version 3's header: its name, eleven offsets, lengths and counts, six flags, bounds and a centre.
_HEADER = struct.Struct("<7sB11Q6B4iB2i")
_CLUSTERED, _GZIP, _VECTOR = 1, 2, 1
_WORLD = (-1_800_000_000, -850_000_000, 1_800_000_000, 850_000_000)


def empty_archive(layer: str) -> bytes:
    """A directory may not be empty, so it lists one tile: the world, with an empty layer."""
    fields = b"\x78\x02\x0a%c%b" % (len(layer), layer.encode())  # protobuf: version 2, and a name
    tile = gzip.compress(b"\x1a%c%b" % (len(fields), fields))
    directory = bytes([1, 0, 1, len(tile), 1])  # one entry: tile 0, once, its length, offset + 1
    metadata = json.dumps({"vector_layers": [{"id": layer, "fields": {}}]}).encode()
    directory, metadata = gzip.compress(directory), gzip.compress(metadata)
    sections, offset = [], _HEADER.size
    for section in (directory, metadata, b"", tile):
        sections += [offset, len(section)]
        offset += len(section)
    flags = _CLUSTERED, _GZIP, _GZIP, _VECTOR, 0, 0
    header = _HEADER.pack(b"PMTiles", 3, *sections, 1, 1, 1, *flags, *_WORLD, 0, 0, 0)
    return header + directory + metadata + tile
