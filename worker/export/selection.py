"""Selects the rows of an export's layer, by place, time and confidence."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pyarrow as pa
import shapely

from detector.types import Mask
from worker.buildings.columns import AT_BASE, BUILDINGS, CHANGES
from worker.common.geometry import Box, box_shape, split_box
from worker.export.layer import ExportLayer
from worker.export.request import ExportRequest
from worker.inputs.arguments import Period
from worker.results.columns import COLUMNS, edges_of, shapes_of
from worker.results.current import Inventory, Stage, is_current, read_each
from worker.results.stored import StoredResult
from worker.settings import Settings
from worker.storage import Access

_NEAR_ANTIMERIDIAN = 179.99


def chosen_results(inventory: Inventory, request: ExportRequest) -> list[StoredResult]:
    """Returns the current results whose scenes lie in the request's period and box."""
    area = request.box and box_shape(request.box)
    return [
        result
        for result in inventory.current
        if request.passes.meets(result.taken, result.taken)
        and (area is None or area.intersects(box_shape(result.bbox)))
    ]


def footprints_layer(
    results: list[StoredResult], request: ExportRequest, stage: Stage
) -> ExportLayer:
    """Returns the selected footprints of the results, which are read as the layer is written."""

    def rows() -> Iterator[pa.RecordBatch]:
        with stage("Reading footprints", "results") as progress:
            for result, batches in read_each(results, progress):
                for batch in batches:
                    yield _selected(_as_asked(result, batch, request), request)

    return ExportLayer(
        name=request.layer,
        columns=COLUMNS.append(AT_BASE) if request.at_base else COLUMNS,
        rows=rows(),
        most_rows=sum(result.building_count for result in results),
        may_be_cut=any(map(_is_by_antimeridian if request.at_base else _is_cut, results)),
    )


def pooled_layer(
    inventory: Inventory,
    request: ExportRequest,
    settings: Settings,
    access: Access,
    warn: Callable[[str], None],
    stage: Stage,
) -> ExportLayer:
    """Returns the selected buildings or changes, which are pooled as the layer is written."""
    from worker.buildings.pool import Pooling, pool  # it loads the detector, which is slow

    pooling = Pooling(
        box=request.box,
        period=request.passes,
        ids_from=request.ids_from,
        at_base=request.at_base,
        scratch=request.file.parent,
        warn=warn,
        stage=stage,
    )
    columns = CHANGES if request.layer == "changes" else BUILDINGS

    def rows() -> Iterator[pa.RecordBatch]:
        for cell in pool(inventory, pooling, settings, access):
            found = (
                _in_period(cell.changes, request.changed) if columns is CHANGES else cell.buildings
            )
            yield _selected(found, request).select(columns.names)

    return ExportLayer(
        name=request.layer,
        columns=columns,
        rows=rows(),
        most_rows=2 * sum(result.building_count for result in inventory.current),
        may_be_cut=any(map(_is_by_antimeridian, inventory.current)),
    )


def _as_asked(result: StoredResult, rows: pa.RecordBatch, request: ExportRequest) -> pa.RecordBatch:
    """Drops the rows that a newer run replaces, and moves the others onto their bases if asked."""
    if result.replaced is not None:
        rows = rows.filter(is_current(result, rows))
    if request.at_base:
        from worker.buildings.lean import rows_at_base

        return rows_at_base(result, rows)
    return rows


def _selected(rows: pa.RecordBatch, request: ExportRequest) -> pa.RecordBatch:
    """Each filter includes its limit, and the box keeps all that touches it."""
    if request.min_confidence:
        rows = rows.filter(rows["confidence"].to_numpy() >= request.min_confidence)
    return rows if request.box is None else rows.filter(_in_box(rows, request.box))


def _in_period(changes: pa.RecordBatch, period: Period) -> pa.RecordBatch:
    times: list[Any] = changes["after"].to_pylist()
    return changes.filter(pa.array([period.meets(time, time) for time in times], pa.bool_()))


def _in_box(rows: pa.RecordBatch, box: Box) -> Mask:
    """Finds the rows that touch the box, and reads a geometry only in case of doubt."""
    west, south, east, north = edges_of(rows)
    cut = west > east
    inside, near = np.zeros_like(cut), cut.copy()
    for left, bottom, right, top in split_box(box):
        inside |= ~cut & (west >= left) & (east <= right) & (south >= bottom) & (north <= top)
        near |= (east >= left) & (west <= right) & (north >= bottom) & (south <= top)
    if (doubtful := near & ~inside).any():
        inside[doubtful] = shapely.intersects(box_shape(box), shapes_of(rows.filter(doubtful)))
    return inside


def _is_cut(result: StoredResult) -> bool:
    return result.bbox[0] > result.bbox[2]


def _is_by_antimeridian(result: StoredResult) -> bool:
    """Whether an outline may cross it once it has been moved or joined."""
    return _is_cut(result) or max(map(abs, result.bbox[::2])) > _NEAR_ANTIMERIDIAN
