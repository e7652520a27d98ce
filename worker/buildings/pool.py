"""Runs the steps that turn an archive's results into buildings and their changes."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import shapely
from shapely.geometry.base import BaseGeometry

from worker.buildings.align import align
from worker.buildings.cells import Cell, CellFile, reach_of
from worker.buildings.evidence import ChangeEvidence
from worker.buildings.history import Histories, trace
from worker.buildings.ids import name_buildings
from worker.buildings.rows import building_rows, change_rows, is_believed
from worker.buildings.sightings import FILED, Look, Sightings
from worker.buildings.sites import join_pieces
from worker.common.geometry import Box
from worker.inputs.arguments import Period
from worker.inputs.outlines import OutlineLayer, open_outlines
from worker.results.coverage import read_coverage
from worker.results.current import (
    Inventory,
    Progress,
    Stage,
    in_parallel,
    is_current,
    no_stage,
    rows_ahead,
)
from worker.results.stored import StoredResult
from worker.settings import Settings
from worker.storage import Access, Reader, hrefs

_BUILDING_REACH_CELLS = 0.25
"""How far from its middle a building may reach into a box."""


@dataclass(frozen=True, kw_only=True)
class Pooling:
    """What to pool, and how."""

    box: Box | None = None
    """Only the cells that may hold a building that touches it."""
    period: Period = field(default_factory=Period)
    """Only passes of this period count. The others still give ids, so that those stay the same."""
    ids_from: str | None = None
    """The absolute href of a layer whose ids are carried over."""
    at_base: bool = False
    scratch: Path | None = None
    warn: Callable[[str], None] = lambda _: None
    stage: Stage = no_stage


class PooledCell(NamedTuple):
    """A cell's rows, with the columns `BUILDINGS` and `CHANGES`, and `RESULT_IDS` after them."""

    buildings: pa.RecordBatch
    changes: pa.RecordBatch


def pool(
    inventory: Inventory, pooling: Pooling, settings: Settings, access: Access
) -> Iterator[PooledCell]:
    """Yields the rows of each cell. `access` says which of the scenes' pictures may be opened."""
    reach = pooling.box and reach_of(pooling.box, _BUILDING_REACH_CELLS + 1.25)
    current = set(inventory.current)
    # A folder that was copied within the output is superseded by itself.
    older = dict.fromkeys(each for each in inventory.superseded if each not in current)
    near = [
        each for each in (*inventory.current, *older) if not reach or reach.intersects(each.outline)
    ]
    counted = [
        each for each in near if each in current and pooling.period.meets(each.taken, each.taken)
    ]
    warned, carried_in_all = set[str](), 0
    evidence = ChangeEvidence(inventory, settings, access, warned.add)
    wanted = pooling.box and reach_of(pooling.box, _BUILDING_REACH_CELLS)
    with ExitStack() as files:
        known = _open_known(pooling.ids_from, settings, files)
        filed = files.enter_context(closing(CellFile(pooling.scratch, wanted)))
        with pooling.stage("Reading footprints", "results") as progress:
            _file(near, set(counted), filed, inventory, progress)
        cells, outlines = sorted(filed.cells()), shapely.STRtree([each.outline for each in counted])
        with pooling.stage("Pooling passes", "cells") as progress:
            for done, cell in enumerate(cells, 1):
                over = outlines.query(cell.ground(rings=1), "intersects")
                sightings = _load(cell, filed, [counted[index] for index in over])
                if sightings.counts.any():
                    pooled, carried = _pool_cell(sightings, evidence, known, pooling.at_base)
                    carried_in_all += carried
                    yield pooled
                if progress:
                    progress(done, len(cells))
    if known and not carried_in_all:
        warned.add(
            f"no id is carried over: no outline of {hrefs.shown(known.href)} fits a building"
        )
    for warning in (*sorted(warned), *_doubts(counted, evidence)):
        pooling.warn(warning)


def _pool_cell(
    sightings: Sightings, evidence: ChangeEvidence, known: OutlineLayer | None, at_base: bool
) -> tuple[PooledCell, int]:
    """Returns the rows of a cell, and how many ids came from `known`."""
    align(sightings)
    join_pieces(sightings)
    buildings, owners = trace(sightings, evidence)
    believed = is_believed(sightings, buildings)
    buildings = Histories(*(column[believed] for column in buildings))
    owners = np.append(np.where(believed, believed.cumsum() - 1, -1), -1)[owners]
    names = name_buildings(sightings, buildings, owners, known)
    rows = building_rows(sightings, buildings, names, at_base=at_base)
    changes = change_rows(sightings, buildings, rows)
    return PooledCell(rows.filter(buildings.is_ours), changes), int(names.is_carried.sum())


def _open_known(href: str | None, settings: Settings, files: ExitStack) -> OutlineLayer | None:
    if href is None:
        return None
    reader = files.enter_context(closing(Reader(settings, Access.for_user(href, settings))))
    return files.enter_context(open_outlines(href, reader))


def _file(
    results: Sequence[StoredResult],
    counted: set[StoredResult],
    filed: CellFile,
    inventory: Inventory,
    progress: Progress | None,
) -> None:
    def read(result: StoredResult) -> tuple[BaseGeometry | None, Iterable[pa.RecordBatch]]:
        return read_coverage(result).searched if result in counted else None, rows_ahead(result)

    found = in_parallel(read, results, inventory.output, progress)
    for result, (searched, batches) in zip(results, found, strict=True):
        if searched is not None:
            own = searched if result.replaced is None else searched - result.replaced
            filed.add_searched(result, own)
        for rows in batches:
            counts = pa.array(is_current(result, rows) & (result in counted))
            filed.add_rows(result, rows.append_column("counts", counts).select(FILED.names))


def _load(cell: Cell, filed: CellFile, counted: list[StoredResult]) -> Sightings:
    """`counted` are the results that count and lie over the cell, with footprints in it or not."""
    rows = list(filed.rows(cell))
    looks = [
        Look(each, None if (ground := filed.searched(each)) is None else cell.clip(ground))
        for each in {*counted, *(result for result, _ in rows)}
    ]
    return Sightings(cell, looks, rows)


def _doubts(counted: list[StoredResult], evidence: ChangeEvidence) -> Iterator[str]:
    if undated := sum(not each.is_dated for each in counted):
        yield (
            f"{undated:,} of the results have no time, so they count as one pass and show no "
            "change: give `detect` their --datetime"
        )
    if evidence.without_pictures:
        yield (
            f"the pictures of {evidence.without_pictures:,} of the results cannot be opened, so "
            "changes there rest on the footprints alone, and more of them are missed or false"
        )
