"""The columns that every file of footprints holds, and a batch of rows with them."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime
from typing import Any, TypeVar

import pyarrow as pa
import shapely

from detector.types import Array
from worker.common.geometry import bounding_boxes

T = TypeVar("T")

FORMAT_VERSION = 1
CLASS = "building"
LAYER = "footprints"
EDGES = ("xmin", "ymin", "xmax", "ymax")
# New columns go last, so that a reader which counts columns finds the earlier ones in place.
COLUMNS = pa.schema(
    {
        "id": pa.string(),
        "confidence": pa.float64(),
        "area_m2": pa.float64(),
        "height_m": pa.float64(),
        "datetime": pa.timestamp("us", "UTC"),
        "bbox": pa.struct([(edge, pa.float64()) for edge in EDGES]),
        "geometry": pa.binary(),
        "class": pa.string(),
        "source_id": pa.string(),
        "result_id": pa.string(),
    }
)
PROPERTIES = [name for name in COLUMNS.names if name not in ("bbox", "geometry")]


@dataclass(frozen=True, kw_only=True)
class Origin:
    """The scene and the result that a row comes from."""

    source_id: str
    result_id: str
    taken: datetime


def make_rows(origin: Origin, geometry: Array, measured: dict[str, object]) -> pa.RecordBatch:
    """`measured` holds the columns `id`, `confidence`, `area_m2` and `height_m`."""
    shaped = {"bbox": box_column(geometry), "geometry": shapely.to_wkb(geometry)}
    return complete_rows(origin, measured | shaped, len(geometry))


def complete_rows(origin: Origin, columns: dict[str, object], count: int) -> pa.RecordBatch:
    """Adds the columns that are the same throughout a result."""
    shared = {
        "datetime": origin.taken,
        "class": CLASS,
        "source_id": origin.source_id,
        "result_id": origin.result_id,
    }
    repeated = {
        name: pa.repeat(pa.scalar(value, COLUMNS.field(name).type), count)
        for name, value in shared.items()
    }
    return pa.RecordBatch.from_pydict(repeated | columns, COLUMNS)


def box_column(geometry: Array) -> pa.StructArray:
    return pa.StructArray.from_arrays(list(bounding_boxes(geometry).T), names=EDGES)


def edges_of(rows: pa.RecordBatch | pa.Table) -> list[Array]:
    """West, south, east and north of each row."""
    return [edge.to_numpy(zero_copy_only=False) for edge in rows["bbox"].flatten()]


def shapes_of(rows: pa.RecordBatch | pa.Table) -> Array:
    return shapely.from_wkb(rows["geometry"].to_numpy(zero_copy_only=False))


def plain_values(column: pa.Array, encode: Callable[[list[Any]], list[T]]) -> list[T]:
    """Each value encoded, a time as its text. `encode` is given the distinct ones together."""
    distinct = column.dictionary_encode(null_encoding="encode")
    encoded = encode([_plain(value) for value in distinct.dictionary.to_pylist()])
    return [encoded[index] for index in distinct.indices.to_numpy().tolist()]


def _plain(value: object) -> object:
    return value.isoformat().replace("+00:00", "Z") if isinstance(value, datetime) else value
