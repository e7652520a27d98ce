"""Footprints as GeoParquet 1.1, with a box for each so that readers can pass over row groups."""

import json
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

from worker.results.rows import COLUMNS, EDGES, FORMAT_VERSION

# A row group is the least that a box query or a tile of the map can read.
_GROUP_ROWS = 10_000


class GeoParquetWriter:
    def __init__(self, path: Path, *, may_be_cut: bool) -> None:
        column = {
            "encoding": "WKB",
            "geometry_types": [] if may_be_cut else ["Polygon"],
            "orientation": "counterclockwise",
            "covering": {"bbox": {edge: ["bbox", edge] for edge in EDGES}},
        }
        geo = {"version": "1.1.0", "primary_column": "geometry", "columns": {"geometry": column}}
        schema = COLUMNS.with_metadata(
            {"geo": json.dumps(geo), "rooftrace:format_version": str(FORMAT_VERSION)}
        )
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
