"""Reads a stored result's footprints, with today's columns whichever release wrote them."""

import io
from collections.abc import Iterator
from contextlib import closing, contextmanager

import pyarrow as pa
import pyarrow.parquet as pq

from worker.results.columns import COLUMNS, TABLE, box_column, complete_rows, edges_of, shapes_of
from worker.results.item import FILES
from worker.results.stored import StoredResult, damaged
from worker.storage.blob import BlobStream

_STORED = [name for name, column in TABLE.items() if not column.is_shared]
_REQUIRED = {name for name in _STORED if not TABLE[name].since}
_BATCH_ROWS = 10_000
_GEOARROW: dict[bytes | str, bytes | str] = {
    "ARROW:extension:name": "geoarrow.wkb",
    "ARROW:extension:metadata": '{"crs":"EPSG:4326","crs_type":"authority_code"}',
}


def read_table(result: StoredResult) -> pa.Table:
    """Reads all rows, in the form that `as_geoarrow` gives."""
    return as_geoarrow(pa.Table.from_batches(read_rows(result), COLUMNS))


def as_geoarrow(rows: pa.Table) -> pa.Table:
    """Drops the boxes, and marks the geometry as GeoArrow so that libraries know its CRS."""
    geometry = COLUMNS.field("geometry").with_metadata(_GEOARROW)
    return rows.drop_columns(["bbox", "geometry"]).append_column(geometry, rows["geometry"])


def read_rows(result: StoredResult, groups: list[int] | None = None) -> Iterator[pa.RecordBatch]:
    """Yields all rows, or those of some row groups, a batch at a time."""
    with open_footprints(result) as file:
        names = [name for name in _STORED if name in file.schema_arrow.names]
        for batch in file.iter_batches(_BATCH_ROWS, groups, names, use_threads=False):
            columns = dict(zip(batch.schema.names, batch.columns, strict=True))
            west, _, east, _ = edges_of(batch)
            if (east - west > 180).any():  # release 1.0.0 boxed a cut building round the globe
                columns["bbox"] = box_column(shapes_of(batch))
            yield complete_rows(result, columns, batch.num_rows)


@contextmanager
def open_footprints(result: StoredResult) -> Iterator[pq.ParquetFile]:
    with closing(result.open(FILES["geoparquet"])) as blob:
        try:
            file = pq.ParquetFile(io.BufferedReader(BlobStream(blob)), pre_buffer=False)
            if lacking := _REQUIRED - set(file.schema_arrow.names):
                raise damaged(blob.href, f"it has no column `{min(lacking)}`")
            if (rows := file.metadata.num_rows) != result.building_count:
                raise damaged(blob.href, f"it has {rows} rows, not {result.building_count}")
            yield file
        except (pa.ArrowException, OSError) as error:
            raise damaged(blob.href, error) from None
