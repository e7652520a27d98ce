"""Finds the results in an output, chooses those that are current, and reads their rows."""

from collections import defaultdict, deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TypeAlias, TypeVar

import numpy as np
import pyarrow as pa
import shapely
from shapely.geometry.base import BaseGeometry

from detector.types import Mask
from worker.common.errors import InvalidInputError, MissingAssetError, RooftraceError
from worker.results.collection import COLLECTION_FILE
from worker.results.columns import shapes_of
from worker.results.coverage import read_coverage
from worker.results.footprints import read_rows
from worker.results.item import ITEM_FILE
from worker.results.stored import StoredResult, read_result
from worker.settings import Settings
from worker.storage import Output, WebFolder, hrefs

T = TypeVar("T")
R = TypeVar("R")
Progress: TypeAlias = Callable[[int, int], None]
Stage: TypeAlias = Callable[[str, str], AbstractContextManager[Progress | None]]
"""Is told the name and the unit of each long step, and gives what to call with its progress."""
ItemFile: TypeAlias = tuple[str, float]
"""An Item's key, and the time of its last change."""

_BUCKET_READERS, _DISK_READERS = 32, 2
_MOST_NAMED = 5
_MOST_ROWS_READ_AHEAD = 10_000
# Neighbouring scenes overlap at their edges. Two runs of one scene overlap by far more than this.
_SAME_GROUND = 0.5
_SLIVER_DEGREES = 2e-5
"""Two runs on one scene trace its edge this differently, which is about two metres."""


@dataclass(frozen=True)
class Inventory:
    current: list[StoredResult]
    """In the order of their scenes' times. A newer run may have `replaced` a part of one."""
    superseded: list[StoredResult]
    """Those that newer runs have replaced altogether."""
    faults: list[RooftraceError]
    """One for each Item that could not be read."""
    output: Output
    items: dict[ItemFile, StoredResult | None] = field(repr=False)
    """Every Item that was read. One that is no result, such as a comparison's, has None."""

    def left_out(self) -> Iterator[str]:
        """Says in a few lines which results newer runs replace, altogether or in part."""
        in_part = [result for result in self.current if result.replaced is not None]
        for results, why in (
            (self.superseded, "a newer run on the same scene replaces it"),
            (in_part, "only where a newer run on the same scene searched"),
        ):
            yield from (f"left out: {each.result_id}: {why}" for each in results[:_MOST_NAMED])
            if (more := len(results) - _MOST_NAMED) > 0:
                yield f"left out: {more:,} more like these"


def no_stage(name: str, unit: str) -> AbstractContextManager[None]:
    """A `Stage` that shows nothing."""
    return nullcontext()


def take_inventory(
    named: str,
    settings: Settings,
    progress: Progress | None = None,
    *,
    known: dict[ItemFile, StoredResult | None] | None = None,
    may_be_empty: bool = False,
) -> Inventory:
    """Reads the results under `named`, which is an output, a result's folder or its Item.

    `known` holds the `items` of an earlier inventory, which are read again only if they changed.
    """
    output, files = _item_files(hrefs.absolute(named), settings)

    def read(file: ItemFile) -> StoredResult | RooftraceError | None:
        try:
            return read_result(output, *file)
        except (InvalidInputError, MissingAssetError) as error:
            return error

    items = {file: known[file] for file in files if known and file in known}
    unread, faults = [file for file in files if file not in items], []
    for file, found in zip(unread, in_parallel(read, unread, output, progress), strict=True):
        if isinstance(found, RooftraceError):
            faults.append(found)
        else:
            items[file] = found
    if not (results := list(filter(None, items.values()))) and not may_be_empty:
        nothing = InvalidInputError("no_results", f"there is no result in {hrefs.shown(named)}")
        raise faults[0] if faults else nothing
    current = newest(results)
    kept = {result.key for result in current}
    superseded = [result for result in results if result.key not in kept]
    return Inventory(current, superseded, faults, output, items)


def newest(results: Iterable[StoredResult]) -> list[StoredResult]:
    """Returns the results that no newer run on the same scene has wholly replaced."""
    by_source = defaultdict(list)
    for result in sorted(results, key=lambda each: each.recency):
        by_source[result.source_collection, result.source_id].append(result)
    current = (result for runs in by_source.values() for result in _not_superseded(runs))
    return sorted(current, key=lambda each: (each.taken, each.source_id, each.result_id))


def is_current(result: StoredResult, rows: pa.RecordBatch | pa.Table) -> Mask:
    """Marks the rows that no newer run replaces. A run keeps all that touches its ground."""
    if result.replaced is None:
        return np.ones(rows.num_rows, bool)
    return ~shapely.intersects(result.replaced, shapes_of(rows))


def read_each(
    results: Sequence[StoredResult], progress: Progress | None = None
) -> Iterator[tuple[StoredResult, Iterable[pa.RecordBatch]]]:
    """Yields each result with all its rows, in order. Small results are fetched ahead."""
    found = in_parallel(rows_ahead, results, results[0].output, progress) if results else ()
    return zip(results, found, strict=True)


def rows_ahead(result: StoredResult) -> Iterable[pa.RecordBatch]:
    """Reads a small result's rows now, and a large one's as they are gone through."""
    rows = read_rows(result)
    return list(rows) if result.building_count <= _MOST_ROWS_READ_AHEAD else rows


def in_parallel(
    read: Callable[[T], R], each: Sequence[T], output: Output, progress: Progress | None = None
) -> Iterator[R]:
    """Like `map`, with enough reads under way to hide the delay of the output's store."""
    readers = _BUCKET_READERS if hrefs.in_bucket(output.href("")) else _DISK_READERS
    pool, waiting = ThreadPoolExecutor(readers), deque[Future[R]]()
    try:
        for done in range(len(each)):
            ahead = each[done + len(waiting) : done + 2 * readers]
            waiting.extend(pool.submit(read, one) for one in ahead)
            yield waiting.popleft().result()
            if progress:
                progress(done + 1, len(each))
    finally:
        pool.shutdown(cancel_futures=True)


def _not_superseded(runs: list[StoredResult]) -> Iterator[StoredResult]:
    """Yields what is left of each of `runs`, which share an id and come oldest first."""
    if len(runs) == 1:
        yield from runs
        return
    tree, kept = shapely.STRtree([run.outline for run in runs]), np.zeros(len(runs), bool)
    for index, run in reversed(list(enumerate(runs))):
        near = tree.query(run.outline)
        newer = [runs[other] for other in near[kept[near]] if _is_same_scene(runs[other], run)]
        if left := _what_is_left(run, newer):
            kept[index] = True
            yield left


def _is_same_scene(one: StoredResult, other: StoredResult) -> bool:
    """Whether two results of one id are of one scene. Many a raster is called `pan.tif`."""
    if not (one.is_dated and other.is_dated):
        return one.origin == other.origin
    if one.taken != other.taken or one.origin == other.origin:
        return one.taken == other.taken
    shared = (one.outline & other.outline).area
    return shared > _SAME_GROUND * min(one.outline.area, other.outline.area)


def _what_is_left(run: StoredResult, newer: list[StoredResult]) -> StoredResult | None:
    """Returns the run with the ground on which newer runs replace it, or None if that is all."""
    if not newer:
        return run
    if any(_is_rerun_of_all(each, run) for each in newer):
        return None
    replaced = shapely.union_all([_examined(each) for each in newer])
    if (_examined(run) - replaced).buffer(-_SLIVER_DEGREES).is_empty:
        return None
    return replace(run, replaced=replaced) if replaced.intersects(run.outline) else run


def _is_rerun_of_all(newer: StoredResult, older: StoredResult) -> bool:
    """Tells the usual case from the Items alone, which saves reading two coverages."""
    own, other = (each.area_km2 + each.unusable_km2 for each in (newer, older))
    return own >= 0.999 * other and newer.outline.equals_exact(older.outline, _SLIVER_DEGREES)


def _examined(result: StoredResult) -> BaseGeometry:
    """The ground that a run had pixels of. What it found unusable is so for older runs too."""
    try:
        coverage = read_coverage(result)
    except (InvalidInputError, MissingAssetError):
        return result.outline
    return shapely.union_all([coverage.searched, coverage.unusable])


def _item_files(href: str, settings: Settings) -> tuple[Output, list[ItemFile]]:
    """Returns the folder that was named, and the Items in it."""
    name = hrefs.name(href)
    if hrefs.on_web(href):
        if name.endswith(".json") and name != COLLECTION_FILE:
            return WebFolder(href, settings), [(name, 0)]
        why = "a web server cannot be listed: name a result's Item, or the output's bucket"
        raise InvalidInputError("no_results", f"{hrefs.shown(href)} is no Item, and {why}")
    is_file = name.endswith(".json") and not Path(href).is_dir()
    output = Output(hrefs.beside(href, "") if is_file else href, settings)
    if is_file and name != COLLECTION_FILE:
        return output, [(name, 0)]
    return output, [entry for entry in output.listing("") if hrefs.name(entry[0]) == ITEM_FILE]
