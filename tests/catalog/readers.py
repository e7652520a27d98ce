"""Each format, read by something other than what wrote it: as (properties, shape) pairs."""

import math
import sqlite3
import struct
from contextlib import closing

import duckdb
import numpy as np
import pyogrio
import pytest
import shapely

from tests.pipeline import scenes


def query(sql):
    offline = {"autoinstall_known_extensions": False, "autoload_known_extensions": False}
    with duckdb.connect(config=offline) as database:
        return database.sql(sql).to_arrow_table().to_pylist()


def parquet(path):
    rows = query(f"SELECT * REPLACE (ST_AsWKB(geometry) AS geometry) FROM '{path}'")
    return [(row, shapely.from_wkb(row.pop("geometry"))) for row in rows]


def geojson(path):
    rows = pyogrio.read_arrow(path)[1].to_pylist()
    return [(row, shapely.from_wkb(row.pop("wkb_geometry"))) for row in rows]


def gpkg(path):
    with closing(sqlite3.connect(path)) as database:
        database.row_factory = sqlite3.Row
        rows = list(map(dict, database.execute("SELECT * FROM footprints")))
    # A GeoPackage puts 8 bytes and an envelope of 32 before the WKB.
    return [(row, shapely.from_wkb(row.pop("geom")[40:])) for row in rows]


class _Table:
    """A FlatBuffers table."""

    def __init__(self, data, pointer):
        self.data, self.at = data, pointer + struct.unpack_from("<I", data, pointer)[0]
        vtable = self.at - struct.unpack_from("<i", data, self.at)[0]
        count = struct.unpack_from("<H", data, vtable)[0] // 2 - 2
        self.offsets = dict(enumerate(struct.unpack_from(f"<{count}H", data, vtable + 4)))

    def scalar(self, field, kind, default=0):
        offset = self.offsets.get(field)
        return struct.unpack_from(kind, self.data, self.at + offset)[0] if offset else default

    def _span(self, field):
        if not self.offsets.get(field):
            return 0, 0
        start = self.at + self.offsets[field] + self.scalar(field, "<I")
        return struct.unpack_from("<I", self.data, start)[0], start + 4

    def vector(self, field, dtype):
        return np.frombuffer(self.data, dtype, *self._span(field))

    def tables(self, field):
        count, start = self._span(field)
        return [_Table(self.data, start + 4 * index) for index in range(count)]


def fgb(path):
    data = path.read_bytes()
    header, at = _Table(data, 12), 12 + struct.unpack_from("<I", data, 8)[0]
    columns = [(c.vector(0, "u1").tobytes().decode(), c.scalar(1, "B")) for c in header.tables(7)]
    nodes, fan = header.scalar(8, "<Q"), header.scalar(9, "<H", 16)
    at += 40 * nodes * bool(fan)
    while fan and nodes:
        at += 40 * (nodes := math.ceil(nodes / fan))
        nodes *= nodes > 1
    found = []
    while at < len(data):
        feature = _Table(data, at + 4)
        properties = dict(_fgb_properties(feature.vector(1, "u1").tobytes(), columns))
        geometry = _Table(data, feature.at + feature.offsets[0])
        rings = [part.vector(1, "<f8").reshape(-1, 2) for part in geometry.tables(7) or [geometry]]
        found.append((properties, shapely.union_all(list(map(shapely.Polygon, rings)))))
        at += 4 + struct.unpack_from("<I", data, at)[0]
    return found


def _fgb_properties(data, columns):
    fixed = {2: "<?", 7: "<q", 10: "<d"}
    while data:
        name, kind = columns[struct.unpack_from("<H", data)[0]]
        if kind in fixed:
            (value,) = struct.unpack_from(fixed[kind], data, 2)
            data = data[2 + struct.calcsize(fixed[kind]) :]
        else:
            end = 6 + struct.unpack_from("<I", data, 2)[0]
            value, data = data[6:end].decode(), data[end:]
        yield name, value


def pmtiles(path, zoom=15):
    """GDAL gives a building once for each tile that it is in, clipped to that tile."""
    table = pyogrio.read_dataframe(path, ZOOM_LEVEL=zoom)
    found = []
    for _, pieces in table.groupby("id"):
        shapes = pieces.geometry.tolist()
        whole = shapely.union_all(shapes)
        assert whole.area == pytest.approx(shapely.area(shapes).sum()), "it is doubled"
        properties = pieces.drop(columns="geometry").iloc[0].dropna().to_dict()
        found.append((properties, *scenes.projected([whole], "EPSG:3857", "EPSG:4326")))
    return found


READERS = {reader.__name__: reader for reader in (parquet, geojson, gpkg, fgb, pmtiles)}
