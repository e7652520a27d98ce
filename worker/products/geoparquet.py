"""Footprints as GeoParquet 1.1, with a box for each so that readers can pass over row groups."""

import json
from datetime import datetime
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
import shapely

from worker.products.rows import FORMAT_VERSION, Rows

_GROUP_ROWS = 50_000
_EDGES = ("xmin", "ymin", "xmax", "ymax")
_TIME = pa.timestamp("us", "UTC")
_COLUMNS = pa.schema(
    {
        "id": pa.string(),
        "confidence": pa.float64(),
        "area_m2": pa.float64(),
        "height_m": pa.float64(),
        "datetime": _TIME,
        "bbox": pa.struct([(edge, pa.float64()) for edge in _EDGES]),
        "geometry": pa.binary(),
    }
)


class GeoParquetWriter:
    def __init__(self, path: Path, taken: datetime, *, may_be_cut: bool) -> None:
        column = {
            "encoding": "WKB",
            "geometry_types": [] if may_be_cut else ["Polygon"],
            "orientation": "counterclockwise",
            "covering": {"bbox": {edge: ["bbox", edge] for edge in _EDGES}},
        }
        geo = {"version": "1.1.0", "primary_column": "geometry", "columns": {"geometry": column}}
        self._schema = _COLUMNS.with_metadata(
            {"geo": json.dumps(geo), "rooftrace:format_version": str(FORMAT_VERSION)}
        )
        self._writer = pq.ParquetWriter(path, self._schema, compression="zstd")
        self._taken = pa.scalar(taken, _TIME)
        self._waiting: list[pa.RecordBatch] = []
        self._waiting_rows = 0

    def add(self, rows: Rows) -> None:
        columns = [
            rows.ids,
            rows.confidence,
            rows.area_m2,
            rows.height_m,
            pa.repeat(self._taken, len(rows.ids)),
            pa.StructArray.from_arrays(list(shapely.bounds(rows.geometry).T), names=_EDGES),
            shapely.to_wkb(rows.geometry),
        ]
        self._waiting.append(pa.record_batch(columns, schema=self._schema))
        self._waiting_rows += len(rows.ids)
        if self._waiting_rows >= _GROUP_ROWS:
            self._flush()

    def close(self) -> None:
        with self._writer:
            self._flush()

    def _flush(self) -> None:
        if self._waiting:
            self._writer.write_table(pa.Table.from_batches(self._waiting))
        self._waiting, self._waiting_rows = [], 0
