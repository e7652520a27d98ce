"""The sets of buildings that the map draws: a result's footprints, pooled passes, or changes.

Each is read as `Rows`, so that tiles, counts, cards and downloads are written once for them all.
"""

import hashlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import shapely
from shapely.geometry.base import BaseGeometry

from detector.types import Array
from worker.common.geometry import Box, bounding_boxes
from worker.compare.stored import StoredChanges
from worker.results.columns import COLUMNS, edges_of, shapes_of
from worker.results.current import Inventory, is_current
from worker.results.footprints import open_footprints, read_rows
from worker.results.stored import StoredResult
from worker.viewer.cache import cache_of
from worker.viewer.pooling import Passes

KINDS = ("gone", "new", "standing", "unseen")
"""What became of a building. A pass's own footprints are all `standing`."""

_KIND_COLUMNS = ("change", "status")


class Rows:
    """Every row's id, box, kind and measures. `take` gives whole rows by their numbers."""

    def __init__(self, table: pa.Table, take: Callable[[Array], pa.Table] | None = None) -> None:
        """The first column of `table` is the id. Without `take`, it holds the whole rows."""
        self.take, self.nbytes = take or table.take, table.nbytes
        table, names = table.combine_chunks(), table.column_names
        self.ids = table.column(0)
        self.boxes = np.array(edges_of(table))
        self.confidence = table["confidence"].to_numpy()
        no_heights = np.full(len(table), np.nan)
        self.height_m = table["height_m"].to_numpy() if "height_m" in names else no_heights
        self.kinds = np.full(len(table), KINDS.index("standing"), np.uint8)
        for name in set(_KIND_COLUMNS) & set(names):
            # A kind that a later release may add is, at any rate, not known to be a change.
            found = pc.index_in(table[name], pa.array(KINDS)).fill_null(KINDS.index("unseen"))
            self.kinds = found.to_numpy().astype(np.uint8)

    def matching(self, kinds: Sequence[str], min_confidence: float) -> Array:
        """Returns the numbers of the rows that the page's filters leave."""
        is_kind = np.isin(KINDS, kinds)[self.kinds]
        return np.flatnonzero(is_kind & (self.confidence >= min_confidence))


@dataclass(frozen=True, kw_only=True)
class Dataset:
    key: str
    """It changes whenever the rows may have, so it names them in caches."""
    id: str = field(compare=False)
    """The result or comparison that a notice about it names."""
    bbox: Box = field(compare=False)
    results: Sequence[StoredResult] = field(compare=False)
    """Those whose ground it covers."""
    hidden: BaseGeometry | None = field(default=None, compare=False)
    """The ground on which another dataset is shown in its place."""
    source: Callable[[], Rows] | tuple[Passes, str] = field(compare=False)
    """What reads its rows, or the passes that must be pooled and the name of their layer."""
    result_ids: Sequence[str] = field(default=(), compare=False)
    """The results that its rows may name."""


def footprints_of(result: StoredResult) -> Dataset:
    return Dataset(
        key=_key("footprints", [result]),
        id=result.result_id,
        bbox=result.bbox,
        results=[result],
        hidden=result.replaced,
        source=partial(_read_footprints, result),
    )


def pooled_from(inventory: Inventory, layer: str) -> Dataset:
    """The layer `buildings` or `changes` of the results over one place."""
    results = inventory.current
    passes = Passes(_key("passes", [*results, *inventory.superseded]), inventory)
    return Dataset(
        key=f"{layer} {passes.key}",
        id=results[-1].result_id,
        bbox=box_of(shapely.GeometryCollection([each.outline for each in results])),
        results=results,
        source=(passes, layer),
    )


def changes_of(
    changes: StoredChanges, later: StoredResult | None, hidden: BaseGeometry | None = None
) -> Dataset:
    def read() -> Rows:
        rows = changes.rows()
        return Rows(rows.filter(~shapely.intersects(hidden, shapes_of(rows))) if hidden else rows)

    results = [later] if later else []
    made = changes.item["properties"].get("created")
    return Dataset(
        key=_key(f"{changes.id} {made} {shapely.to_wkt(hidden)}", results),
        id=changes.id,
        bbox=box_of(changes.outline),
        results=results,
        hidden=hidden,
        source=read,
        result_ids=[*changes.before_ids, changes.after_id],
    )


def box_of(shape: BaseGeometry) -> Box:
    west, south, east, north = bounding_boxes(np.array([shape]))[0].tolist()
    return west, south, east, north


def _key(name: str, results: Sequence[StoredResult]) -> str:
    facts = [(each.key, each.recency, each.replaced and each.replaced.wkb) for each in results]
    return hashlib.sha256(repr([name, facts]).encode()).hexdigest()[:32]


def _read_footprints(result: StoredResult) -> Rows:
    """Reads geometries only as they are asked for, unless some rows have been replaced."""
    if result.replaced is not None:
        rows = pa.Table.from_batches(read_rows(result), COLUMNS)
        return Rows(rows.filter(is_current(result, rows)))
    with open_footprints(result) as file:
        light = file.read(["id", "bbox", "confidence", "height_m"], use_threads=False)
        sizes = [file.metadata.row_group(at).num_rows for at in range(file.num_row_groups)]
    return Rows(light, partial(_take_from_groups, result, np.cumsum([0, *sizes])))


def _take_from_groups(result: StoredResult, starts: Array, rows: Array) -> pa.Table:
    groups = np.searchsorted(starts, rows, "right") - 1
    parts = [
        _row_group(result, group).take(rows[groups == group] - starts[group])
        for group in np.unique(groups).tolist()
    ]
    order = np.argsort(groups, kind="stable").argsort()
    return pa.concat_tables(parts).take(order)


def _read_row_group(result: StoredResult, group: int) -> pa.Table:
    return pa.Table.from_batches(read_rows(result, [group]), COLUMNS)


_row_group = cache_of(_read_row_group, megabytes=200)
