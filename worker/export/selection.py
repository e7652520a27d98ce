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
from worker.export.layer import Layer
from worker.results.columns import COLUMNS, LAYER, edges_of, shapes_of
from worker.results.current import Progress, is_current, read_each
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


def footprints_layer(
    results: list[StoredResult], selection: Selection, progress: Progress | None
) -> Layer:
    """The selected footprints of the results, which are read as the layer is written."""

    def rows() -> Iterator[pa.RecordBatch]:
        for result, batches in read_each(results, progress):
            for batch in map(selection.keep, batches):
                yield batch if result.replaced is None else batch.filter(is_current(result, batch))

    return Layer(
        name=LAYER,
        columns=COLUMNS,
        rows=rows(),
        most_rows=sum(result.building_count for result in results),
        may_be_cut=any(result.bbox[0] > result.bbox[2] for result in results),
    )
