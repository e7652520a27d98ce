"""The columns of the layers `buildings` and `changes`."""

from typing import Any

import pyarrow as pa

from worker.results.columns import COLUMNS

_TIME = COLUMNS.field("datetime").type
_SHAPE = [COLUMNS.field("bbox"), COLUMNS.field("geometry")]

AT_BASE: "pa.Field[Any]" = pa.field("at_base", pa.bool_())
"""Whether the outline was moved from the roof onto the base."""
STANDING, GONE, NEW = "standing", "gone", "new"

# A new column goes last, so that a reader which counts columns finds the earlier ones in place.
_BUILDINGS: list["pa.Field[Any]"] = [
    pa.field("building_id", pa.string()),
    pa.field("status", pa.string()),
    pa.field("first_seen", _TIME),
    pa.field("last_seen", _TIME),
    pa.field("passes", pa.int64()),
    pa.field("confidence", pa.float64()),
    pa.field("area_m2", pa.float64()),
    pa.field("height_m", pa.float64()),
    pa.field("cut_by_edge", pa.bool_()),
    AT_BASE,
    *_SHAPE,
]
_CHANGES: list["pa.Field[Any]"] = [
    pa.field("id", pa.string()),
    pa.field("building_id", pa.string()),
    pa.field("change", pa.string()),
    pa.field("confidence", pa.float64()),
    pa.field("before", _TIME),
    pa.field("after", _TIME),
    pa.field("area_m2", pa.float64()),
    pa.field("height_m", pa.float64()),
    AT_BASE,
    *_SHAPE,
]
BUILDINGS, CHANGES = pa.schema(_BUILDINGS), pa.schema(_CHANGES)
RESULT_IDS = pa.field("result_ids", pa.list_(pa.string()))
"""The results that found a building, oldest first. It is for the map, and is not exported."""
