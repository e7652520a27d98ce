"""Selects the footprints of an export by place, time and confidence, and reads them."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property

import numpy as np
import pyarrow as pa
import shapely

from detector.types import Mask
from worker.common.geometry import WORLD, Box, box_shape
from worker.results.columns import edges_of, shapes_of
from worker.results.footprints import read_rows
from worker.results.stored import StoredResult


@dataclass(frozen=True, kw_only=True)
class Selection:
    """An export's filters. Each includes its limit, and the box keeps all that touches it."""

    box: Box | None = None
    since: datetime | None = None
    until: datetime | None = None
    min_confidence: float = 0

    def admits(self, result: StoredResult) -> bool:
        in_time = (self.since or result.taken) <= result.taken <= (self.until or result.taken)
        return in_time and (self.box is None or self._area.intersects(box_shape(result.bbox)))

    def keep(self, rows: pa.RecordBatch) -> pa.RecordBatch:
        if self.min_confidence:
            rows = rows.filter(rows["confidence"].to_numpy() >= self.min_confidence)
        return rows if self.box is None else rows.filter(self._in_box(rows))

    @cached_property
    def _area(self) -> shapely.Geometry:
        return box_shape(self.box or WORLD)

    def _in_box(self, rows: pa.RecordBatch) -> Mask:
        """Finds the rows that touch the box, and reads a geometry only in case of doubt."""
        west, south, east, north = edges_of(rows)
        cut = west > east
        inside, near = np.zeros_like(cut), cut.copy()
        for left, bottom, right, top in shapely.bounds(shapely.get_parts(self._area)):
            inside |= ~cut & (west >= left) & (east <= right) & (south >= bottom) & (north <= top)
            near |= (east >= left) & (west <= right) & (north >= bottom) & (south <= top)
        doubtful = near & ~inside
        inside[doubtful] = shapely.intersects(self._area, shapes_of(rows.filter(doubtful)))
        return inside


class SelectedRows:
    """The selected rows. They are read afresh each time that they are gone through."""

    def __init__(self, results: list[StoredResult], selection: Selection) -> None:
        self._results, self._selection = results, selection
        self.count = 0
        self.most = sum(result.building_count for result in results)
        self.may_be_cut = any(result.bbox[0] > result.bbox[2] for result in results)

    def __iter__(self) -> Iterator[pa.RecordBatch]:
        self.count = 0
        for result in self._results:
            for rows in map(self._selection.keep, read_rows(result)):
                self.count += rows.num_rows
                yield rows
