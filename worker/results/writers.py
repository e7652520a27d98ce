"""Writes rows as GeoJSON and as GeoParquet, a batch at a time."""

import json
from collections.abc import Iterable, Iterator
from contextlib import closing
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import shapely

from worker.results import FORMAT_VERSION, VERSION_FIELD
from worker.results.columns import COLUMNS, EDGES, plain_values, shapes_of
from worker.results.item import FILES

# A row group is the least that a box query or a tile of the map can read.
_GROUP_ROWS = 10_000


class GeoJsonWriter:
    """Writes RFC 7946 GeoJSON, one feature a line."""

    def __init__(self, path: Path) -> None:
        self._file = path.open("w", encoding="ascii", newline="\n")
        self._file.write(
            f'{{"type":"FeatureCollection","{VERSION_FIELD}":{FORMAT_VERSION},"features":['
        )
        self._separator = "\n"

    def add(self, rows: pa.RecordBatch) -> None:
        if rows.num_rows:
            self._file.write(self._separator + ",\n".join(features(rows)))
            self._separator = ",\n"

    def close(self) -> None:
        with self._file:
            self._file.write("\n]}\n")


class GeoParquetWriter:
    """Writes GeoParquet 1.1, with a box for each row so that readers can skip row groups."""

    def __init__(self, path: Path, *, may_be_cut: bool, columns: pa.Schema = COLUMNS) -> None:
        column = {
            "encoding": "WKB",
            "geometry_types": [] if may_be_cut else ["Polygon"],
            "orientation": "counterclockwise",
            "covering": {"bbox": {edge: ["bbox", edge] for edge in EDGES}},
        }
        geo = {"version": "1.1.0", "primary_column": "geometry", "columns": {"geometry": column}}
        schema = columns.with_metadata({"geo": json.dumps(geo), VERSION_FIELD: str(FORMAT_VERSION)})
        self._writer = pq.ParquetWriter(path, schema, compression="zstd")
        self._waiting: list[pa.RecordBatch] = []
        self._waiting_rows = 0

    def add(self, rows: pa.RecordBatch) -> None:
        self._waiting.append(rows)
        self._waiting_rows += rows.num_rows
        if self._waiting_rows >= _GROUP_ROWS:
            self._flush()

    def close(self) -> None:
        with self._writer:
            self._flush()

    def _flush(self) -> None:
        if self._waiting_rows:
            self._writer.write_table(pa.Table.from_batches(self._waiting))
        self._waiting, self._waiting_rows = [], 0


def write_footprints(
    batches: Iterable[pa.RecordBatch], folder: Path, may_be_cut: bool
) -> list[int]:
    """Writes a result's two footprint files, and counts the rows in each tenth of confidence."""
    counts = np.zeros(10, int)
    with (
        closing(GeoJsonWriter(folder / FILES["footprints"])) as geojson,
        closing(GeoParquetWriter(folder / FILES["geoparquet"], may_be_cut=may_be_cut)) as parquet,
    ):
        for rows in batches:
            geojson.add(rows)
            parquet.add(rows)
            tenths = np.minimum((rows["confidence"].to_numpy() * 10).astype(int), 9)
            counts += np.bincount(tenths, minlength=10)
    return counts.tolist()


def features(rows: pa.RecordBatch) -> Iterator[str]:
    """Yields each row as the text of a Feature, whose id is the first column."""
    names = [name for name in rows.schema.names if name not in ("bbox", "geometry")]
    properties = ",".join(f'"{name}":%s' for name in names)
    feature = '{"type":"Feature","id":%s,"properties":{' + properties + '},"geometry":%s}'
    columns = [plain_values(rows[name], _as_json) for name in names]
    geometries = shapely.to_geojson(shapes_of(rows))
    return map(feature.__mod__, zip(columns[0], *columns, geometries, strict=True))


def _as_json(values: list[object]) -> list[str]:
    """Encodes the values in one call, for speed. JSON escapes every line break within a value."""
    return json.dumps(values, separators=("\n", ":"))[1:-1].split("\n")
