"""The footprints that all results have in one cell, side by side in arrays."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import datetime
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import shapely
from scipy.spatial import KDTree
from shapely.geometry.base import BaseGeometry

from detector.change.match import moved
from detector.change.side import PIXEL_M, Side
from detector.types import Array, Mask
from worker.buildings.cells import Cell, centres_of
from worker.buildings.lean import lean_of
from worker.results.columns import COLUMNS, edges_of
from worker.results.stored import StoredResult

FILED = pa.schema(
    [
        *map(COLUMNS.field, ("id", "confidence", "area_m2", "height_m", "cut_by_edge")),
        *map(COLUMNS.field, ("bbox", "geometry")),
        pa.field("counts", pa.bool_()),
    ]
)
"""What is filed of a footprint. One that does not count can only give a building its id."""

_USUAL_INCIDENCE, _SHARP_PIXEL_M = 20.0, 0.5
_POOR_WARNINGS = frozenset({"poor_image", "coarse_pixels"})
_HOUSE_PX = 40 / PIXEL_M
_TWIN_OFFSET, _TWIN_AREAS = 0.25, 0.65


@dataclass(frozen=True)
class Look:
    """One result's view of a cell."""

    result: StoredResult
    searched: BaseGeometry | None
    """In the cell's pixels. None if the result does not count."""

    @property
    def is_poor(self) -> bool:
        return not _POOR_WARNINGS.isdisjoint(self.result.warnings)

    @property
    def quality(self) -> float:
        """How good its outlines are, up to 1: best from straight above, with sharp pixels."""
        incidence, pixel_m = self.result.incidence, self.result.gsd or _SHARP_PIXEL_M
        steepness = math.cos(math.radians(_USUAL_INCIDENCE if incidence is None else incidence))
        sharpness = math.sqrt(min(_SHARP_PIXEL_M / pixel_m, 1))
        return steepness**2 * sharpness * (0.5 if self.is_poor else 1)


class Overlaps(NamedTuple):
    """Pairs of sightings, by their places in the two lists given, and the area that they share."""

    ours: Array
    theirs: Array
    shared: Array


class Sightings:
    """A cell's footprints, in its pixels. An outline is parsed only when it is needed."""

    def __init__(
        self, cell: Cell, looks: Sequence[Look], rows: Iterable[tuple[StoredResult, pa.RecordBatch]]
    ) -> None:
        self.cell = cell
        # The order is that of the scenes alone, so that the order of arrival changes nothing.
        self.looks = sorted(looks, key=_best_first)
        self.times: list[datetime] = sorted(
            {each.result.taken for each in looks if each.searched is not None}
        )
        """The passes that count. All results of one time are one pass."""
        numbers = {each.result: number for number, each in enumerate(self.looks)}
        batches = sorted(rows, key=lambda each: numbers[each[0]])
        table = pa.Table.from_batches([batch for _, batch in batches], FILED).combine_chunks()
        self.look: Array = np.repeat(
            [numbers[result] for result, _ in batches], [len(batch) for _, batch in batches]
        )
        self.seconds: Array = self.of_looks([each.result.taken.timestamp() for each in self.looks])
        self.time: Array = np.searchsorted([each.timestamp() for each in self.times], self.seconds)
        self.ids = table["id"]
        self.confidence: Array = table["confidence"].to_numpy()
        self.height_m: Array = table["height_m"].to_numpy()
        self.area: Array = table["area_m2"].to_numpy() / PIXEL_M**2
        west, south, east, north = edges_of(table)
        corners = (np.column_stack(each) for each in ((west, north), (east, south)))
        self.boxes: Array = np.hstack(list(map(cell.to_pixels, corners)))
        self.square: Array = cell.squares(centres_of(table))
        self.counts: Mask = table["counts"].to_numpy().copy()
        self._drop_duplicates()
        self.lean: Array = self.of_looks([lean_of(each.result) for each in self.looks])
        self.lean *= np.array([1, -1]) / PIXEL_M
        """From the base to the roof, for each metre of height. NaN if the view is not known."""
        self.shift: Array = np.zeros((len(table), 2))
        """What aligns its pass with the best one."""
        self.step: Array = np.zeros((len(table), 2))
        """From the outline to where it is matched: its aligned base, as far as that is known."""
        self._wkb = table["geometry"]
        self._outlines = np.full(len(table), None, object)
        self.is_cut: Mask = self._cut_by_edge(table["cut_by_edge"])

    def __len__(self) -> int:
        return len(self.look)

    def of_looks(self, values: Sequence[object]) -> Array:
        """Gives each sighting the value of its look."""
        return np.array(values)[self.look]

    def outlines(self, indices: Array) -> Array:
        """Where their results put them."""
        unread = np.unique(indices[shapely.is_missing(self._outlines[indices])])
        shapes = shapely.from_wkb(self._wkb.take(unread).to_numpy())
        self._outlines[unread] = self.cell.place(shapes)
        return self._outlines[indices]

    def set_outlines(self, indices: Array, outlines: Array) -> None:
        self._outlines[indices] = outlines
        self.boxes[indices], self.area[indices] = shapely.bounds(outlines), shapely.area(outlines)

    def aligned(self, indices: Array) -> Array:
        """The outlines where they are matched."""
        distinct, places = np.unique(indices, return_inverse=True)
        return moved(self.outlines(distinct), self.step[distinct])[places]

    def bounds(self, indices: Array) -> Array:
        """The boxes of the `aligned` outlines."""
        return self.boxes[indices] + np.tile(self.step[indices], 2)

    def centres(self, indices: Array) -> Array:
        """The middles of the `aligned` outlines' boxes."""
        return (self.boxes[indices, :2] + self.boxes[indices, 2:]) / 2 + self.step[indices]

    def _drop_duplicates(self) -> None:
        """Counts a footprint once if one scene was delivered under several ids."""
        counted = np.flatnonzero(self.counts)
        keys = np.column_stack([self.seconds, self.boxes])[counted]
        order = np.lexsort(keys.T)
        self.counts[counted[order[1:][(np.diff(keys[order], axis=0) == 0).all(axis=1)]]] = False

    def _cut_by_edge(self, stated: "pa.ChunkedArray[Any]") -> Mask:
        """Works it out for results of releases that did not state it."""
        is_cut = stated.fill_null(pa.scalar(False)).to_numpy().copy()
        unknown = np.flatnonzero(stated.is_null().to_numpy() & self.counts)
        for number in np.unique(self.look[unknown]):
            own = unknown[self.look[unknown] == number]
            outlines = self.outlines(own)
            side = Side(outlines=outlines, searched=self.looks[number].searched)
            is_cut[own] = side.is_cut(outlines)
        return is_cut


def overlaps(sightings: Sightings, ours: Array, theirs: Array) -> Overlaps:
    """Finds which of two lists of sightings overlap once they are aligned, and by how much.

    Most have a twin of nearly their own box and area, and then no polygon needs to be intersected.
    """
    if not len(ours) or not len(theirs):
        return Overlaps(np.empty(0, int), np.empty(0, int), np.empty(0))
    own, other = sightings.bounds(ours), sightings.bounds(theirs)
    nearest: Any = KDTree(sightings.centres(theirs)).query(sightings.centres(ours))[1]
    smaller, larger = np.sort([sightings.area[ours], sightings.area[theirs[nearest]]], axis=0)
    width = smaller / np.hypot(*(own[:, 2:] - own[:, :2]).T)
    apart = np.abs(own - other[nearest]).max(axis=1)
    has_twin = (apart <= _TWIN_OFFSET * width) & (smaller >= _TWIN_AREAS * larger)
    twins, rest = np.flatnonzero(has_twin), np.flatnonzero(~has_twin)

    left, right = boxes_that_meet(own[rest], other)
    left = rest[left]
    one, another = sightings.aligned(ours[left]), sightings.aligned(theirs[right])
    shared = shapely.area(shapely.intersection(one, another))
    return Overlaps(
        np.concatenate([twins, left[shared > 0]]),
        np.concatenate([nearest[twins], right[shared > 0]]),
        np.concatenate([smaller[twins], shared[shared > 0]]),
    )


def boxes_that_meet(own: Array, other: Array) -> tuple[Array, Array]:
    """Returns the indices of each pair of boxes that meet.

    An STRtree would need a geometry for each box, which costs more than the whole search.
    """
    pairs = [np.empty((2, 0), int)]
    for ours, theirs in product(_by_size(own), _by_size(other)):
        centres = ((each[:, :2] + each[:, 2:]) / 2 for each in (own[ours], other[theirs]))
        reach = sum((each[:, 2:] - each[:, :2]).max() for each in (own[ours], other[theirs])) / 2
        one, another = map(KDTree, centres)
        near = one.sparse_distance_matrix(another, reach, p=np.inf, output_type="ndarray")
        pairs.append(np.array([ours[near["i"]], theirs[near["j"]]]))
    left, right = np.hstack(pairs)
    meet = ((own[left, :2] < other[right, 2:]) & (own[left, 2:] > other[right, :2])).all(axis=1)
    order = np.lexsort((right[meet], left[meet]))
    return left[meet][order], right[meet][order]


def _by_size(boxes: Array) -> list[Array]:
    """Groups boxes by their size, so that one large hall does not widen the search for houses."""
    sizes = np.log2(np.maximum((boxes[:, 2:] - boxes[:, :2]).max(axis=1) / _HOUSE_PX, 0.5)) // 2
    return [np.flatnonzero(sizes == size) for size in np.unique(sizes)]


def best_of_each(groups: Array, *merits: Array) -> Array:
    """Returns the index of each group's member with the most merit. Later merits break ties."""
    order = np.lexsort((*(-each for each in reversed(merits)), groups))
    return order[np.diff(groups[order], prepend=-1) != 0]


def _best_first(look: Look) -> tuple[object, ...]:
    result = look.result
    newest = -result.taken.timestamp()
    return look.searched is None, -look.quality, newest, result.bbox, result.result_id
