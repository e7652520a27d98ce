"""The one table of the footprints' columns, and batches of rows that have them.

The footprint files, the exports, the viewer and schemas/footprints.json all follow `TABLE`.
"""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, field
from datetime import datetime
from typing import Any, TypeVar

import pyarrow as pa
import shapely

from detector.types import Array
from worker.common.fields import Json
from worker.common.geometry import bounding_boxes

T = TypeVar("T")

CLASS = "building"
LAYER = "footprints"
EDGES = ("xmin", "ymin", "xmax", "ymax")


@dataclass(frozen=True)
class Column:
    type: pa.DataType
    description: str
    limits: Json = field(default_factory=dict)
    """JSON Schema keywords for its values."""
    _: KW_ONLY
    since: str | None = None
    """The release that added it, if not the first. A reader fills it in where a file lacks it."""
    is_shared: bool = False
    """It has one value throughout a result, which a reader takes from the result's Item."""


# A new column goes last, so that a reader which counts columns finds the earlier ones in place.
TABLE = {
    "id": Column(pa.string(), "Unique across results."),
    "confidence": Column(
        pa.float64(), "The chance that it is a building.", {"minimum": 0, "maximum": 1}
    ),
    "area_m2": Column(pa.float64(), "On the ellipsoid.", {"exclusiveMinimum": 0}),
    "height_m": Column(
        pa.float64(),
        "From the shadow, or null where that cannot be measured.",
        {"type": ["number", "null"], "minimum": 0},
    ),
    "datetime": Column(
        pa.timestamp("us", "UTC"),
        "When the scene was taken.",
        {"format": "date-time"},
        is_shared=True,
    ),
    "bbox": Column(pa.struct([(edge, pa.float64()) for edge in EDGES]), "Its bounds."),
    "geometry": Column(pa.binary(), "Its outline, as WKB."),
    "class": Column(pa.string(), "What it is.", {"const": CLASS}, since="1.1.0", is_shared=True),
    "source_id": Column(
        pa.string(), "The id of the source scene's Item.", since="1.1.0", is_shared=True
    ),
    "result_id": Column(pa.string(), "The id of the result Item.", since="1.1.0", is_shared=True),
    "cut_by_edge": Column(
        pa.bool_(),
        "It reaches the edge of the searched ground, so it may be only a piece of a building.",
        since="1.2.0",
    ),
}
COLUMNS = pa.schema({name: column.type for name, column in TABLE.items()})
PROPERTIES = [name for name in TABLE if name not in ("bbox", "geometry")]
MEASURES = [name for name in PROPERTIES if name != "id" and not TABLE[name].is_shared]
"""What is measured of each footprint."""


@dataclass(frozen=True, kw_only=True)
class Provenance:
    """The scene and the result that a row comes from."""

    source_id: str
    result_id: str
    taken: datetime


def make_rows(origin: Provenance, geometry: Array, measured: dict[str, object]) -> pa.RecordBatch:
    """Builds rows from shapes in degrees. `measured` holds `id` and the `MEASURES`."""
    shaped = {"bbox": box_column(geometry), "geometry": shapely.to_wkb(geometry)}
    return complete_rows(origin, measured | shaped, len(geometry))


def complete_rows(origin: Provenance, columns: dict[str, Any], count: int) -> pa.RecordBatch:
    """Adds the shared columns, and fills any other that is missing with nulls."""
    shared = vars(origin) | {"datetime": origin.taken, "class": CLASS}
    added = {
        name: _repeated(shared[name] if column.is_shared else None, column.type, count)
        for name, column in TABLE.items()
        if name not in columns
    }
    return pa.RecordBatch.from_pydict(added | columns, COLUMNS)


def box_column(geometry: Array) -> pa.StructArray:
    return pa.StructArray.from_arrays(list(bounding_boxes(geometry).T), names=list(EDGES))


def edges_of(rows: pa.RecordBatch | pa.Table) -> list[Array]:
    """Returns the west, south, east and north of each row."""
    boxes: Any = rows["bbox"]  # a struct, whole or in chunks
    return [edge.to_numpy(zero_copy_only=False) for edge in boxes.flatten()]


def shapes_of(rows: pa.RecordBatch | pa.Table) -> Array:
    return shapely.from_wkb(rows["geometry"].to_numpy(zero_copy_only=False))


def plain_values(column: "pa.Array[Any]", encode: Callable[[list[Any]], list[T]]) -> list[T]:
    """Encodes each value, a time as its text. `encode` is given the distinct ones together."""
    distinct = column.dictionary_encode(null_encoding="encode")
    values = distinct.dictionary.to_pylist()
    encoded = encode(list(map(_plain, values)) if pa.types.is_timestamp(column.type) else values)
    return [encoded[index] for index in distinct.indices.to_numpy().tolist()]


def _repeated(value: object, kind: Any, count: int) -> "pa.Array[Any]":
    return pa.repeat(pa.scalar(value, kind), count)


def _plain(value: object) -> object:
    return value.isoformat().replace("+00:00", "Z") if isinstance(value, datetime) else value
