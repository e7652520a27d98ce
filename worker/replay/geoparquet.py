"""stac-geoparquet: one Item a row, with its properties as columns and its geometry as WKB."""

import json
import math
from collections.abc import Iterator
from datetime import UTC, datetime
from typing import IO, Any

import pyarrow as pa
import pyarrow.parquet as pq
import shapely

from worker.common.errors import InvalidInputError, SkipError
from worker.common.fields import Json, mapping

_OWN_FIELDS = (
    *("type", "stac_version", "stac_extensions", "id", "collection"),
    *("geometry", "bbox", "links", "assets"),
)
_CORNERS = ("xmin", "ymin", "xmax", "ymax")
_BATCH_ROWS = 256


def items_in(file: IO[bytes]) -> Iterator[tuple[bytes, float]]:
    """Yield each row as an Item's JSON, with the share of the rows that has been read."""
    try:
        table = pq.ParquetFile(file, buffer_size=2**16, pre_buffer=False)
        if "assets" not in table.schema_arrow.names:
            raise SkipError(
                "not_an_item", "it has no `assets` column, so it is not stac-geoparquet"
            )
        rows, done = table.metadata.num_rows, 0
        for batch in table.iter_batches(_BATCH_ROWS, use_threads=False):
            for row in _in_microseconds(batch).to_pylist(maps_as_pydicts="lossy"):
                done += 1
                yield json.dumps(_item(_plain(row))).encode(), done / rows
    except (pa.ArrowException, OSError, ValueError) as error:
        raise InvalidInputError("not_stac", f"the Parquet file is damaged: {error}") from None


def _in_microseconds(batch: Any) -> Any:
    """Round timestamps to microseconds, since Python's datetime has no nanoseconds."""
    fields = [
        field.with_type(pa.timestamp("us", "UTC")) if pa.types.is_timestamp(field.type) else field
        for field in batch.schema
    ]
    return batch.cast(pa.schema(fields), safe=False)


def _item(row: Json) -> Json:
    item = {"type": "Feature"} | {name: row.pop(name) for name in _OWN_FIELDS if name in row}
    if isinstance(box := item.get("bbox"), dict):
        item["bbox"] = [box.get(corner) for corner in _CORNERS]
    return item | {"properties": mapping(row.pop("properties", None)) | row}


def _plain(value: Any) -> Any:
    """Convert to JSON's types. Nulls are dropped, since a row has every field that any row has."""
    match value:
        case dict():
            pairs = ((name, _plain(each)) for name, each in value.items())
            return {name: each for name, each in pairs if each is not None}
        case list():
            return [_plain(each) for each in value]
        case bytes():
            shape = shapely.from_wkb(value, on_invalid="ignore")
            return None if shape is None else json.loads(shapely.to_geojson(shape))
        case datetime():
            return value.replace(tzinfo=value.tzinfo or UTC).isoformat().replace("+00:00", "Z")
        case float():
            return value if math.isfinite(value) else None
        case str() | int() | None:
            return value
    return str(value)
