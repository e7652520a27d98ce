"""Writes vector tiles as one PMTiles file. GDAL's writer is slower and refuses an empty layer."""

import gzip
import pickle
import sqlite3
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path

import numpy as np
import pyarrow as pa

from worker.common.extras import import_extra
from worker.export.layer import ExportLayer
from worker.export.vector_tiles import TileFeature, by_tile, encode_tile, tile_features
from worker.results.columns import edges_of

_ZOOMS = (13, 14, 15)
_TYPES = {pa.float64(): "Number", pa.int64(): "Number", pa.bool_(): "Boolean"}


def write(path: Path, layer: ExportLayer) -> None:
    """Writes the layer to `path`, and leaves a scratch file beside it."""
    library = import_extra("pmtiles.writer", "a .pmtiles file")
    scratch = path.with_suffix(".sqlite")
    with closing(_TileSorter(scratch, layer)) as tiles, library.write(path) as archive:
        for rows in filter(len, layer.rows):
            tiles.add(rows)
        for number, tile in tiles:
            archive.write_tile(number, gzip.compress(tile, compresslevel=4, mtime=0))
        archive.finalize(tiles.header(), _metadata(layer))


def _metadata(layer: ExportLayer) -> dict[str, object]:
    fields = {
        name: _TYPES.get(layer.columns.field(name).type, "String") for name in layer.properties
    }
    described = {"id": layer.name, "fields": fields, "minzoom": _ZOOMS[0], "maxzoom": _ZOOMS[-1]}
    return {"name": "Building footprints", "vector_layers": [described]}


class _TileSorter:
    """Files features on disk by their tile of the first zoom, to read one tile at a time."""

    def __init__(self, scratch: Path, layer: ExportLayer) -> None:
        self._layer = layer
        self._format = import_extra("pmtiles.tile", "a .pmtiles file")
        self._database = sqlite3.connect(scratch)
        self._database.executescript(
            "PRAGMA journal_mode = OFF; PRAGMA synchronous = OFF;"
            "CREATE TABLE waiting (tile, features); CREATE INDEX by_tile ON waiting (tile);"
        )
        self._boxes: list[list[float]] = []

    def add(self, rows: pa.RecordBatch) -> None:
        edges = np.array(edges_of(rows))
        self._boxes.append([edges[::2].min(), edges[1].min(), edges[::2].max(), edges[3].max()])
        encoded = tile_features(rows, self._layer.properties)
        for address, features in by_tile(encoded, _ZOOMS[0]).items():
            record = self._format.zxy_to_tileid(*address), pickle.dumps(list(map(tuple, features)))
            self._database.execute("INSERT INTO waiting VALUES (?, ?)", record)

    def __iter__(self) -> Iterator[tuple[int, bytes]]:
        """Yields each tile's number and content, in order. An archive must have at least one."""
        parents = self._database.execute("SELECT DISTINCT tile FROM waiting ORDER BY 1").fetchall()
        for zoom in _ZOOMS:
            for (parent,) in parents:
                yield from self._within(parent, zoom)
        if not parents:
            for address in ((zoom, 0, 0) for zoom in _ZOOMS):
                yield self._format.zxy_to_tileid(*address), encode_tile(address, [], self._layer)

    def _within(self, parent: int, zoom: int) -> list[tuple[int, bytes]]:
        records = self._database.execute("SELECT features FROM waiting WHERE tile = ?", [parent])
        features = (TileFeature(*each) for (record,) in records for each in pickle.loads(record))
        _, *place = self._format.tileid_to_zxy(parent)
        return sorted(
            (self._format.zxy_to_tileid(*address), encode_tile(address, found, self._layer))
            for address, found in by_tile(features, zoom).items()
            if [each >> (zoom - _ZOOMS[0]) for each in address[1:]] == place
        )

    def header(self) -> dict[str, object]:
        boxes = np.array(self._boxes or [[-180, -85, 180, 85]]) * 1e7
        edges = [*np.floor(boxes.min(axis=0)[:2]), *np.ceil(boxes.max(axis=0)[2:])]
        # A viewer opens at the centre, and that of all the bounds may be far from any building.
        centre = boxes[0].reshape(2, 2).mean(axis=0)
        names = ("min_lon", "min_lat", "max_lon", "max_lat", "center_lon", "center_lat")
        return {
            "tile_type": self._format.TileType.MVT,
            "tile_compression": self._format.Compression.GZIP,
            **{f"{name}_e7": int(at) for name, at in zip(names, [*edges, *centre], strict=True)},
        }

    def close(self) -> None:
        self._database.close()
