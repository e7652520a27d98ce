"""Runs the steps of a comparison in order: for one later pass, or for all that a user named."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, closing, nullcontext
from typing import TypeAlias

import numpy as np
import pyarrow as pa

from detector.types import Array
from worker.common.errors import InvalidInputError
from worker.common.fields import Json
from worker.common.geometry import Box
from worker.compare import ChangesReport
from worker.compare.examine import examine_parts, pack, unpack, usual_shift
from worker.compare.item import changes_item
from worker.compare.pairing import choose_earlier
from worker.compare.plan import ComparisonPlan, open_comparison
from worker.compare.preview import draw_preview
from worker.compare.rows import change_rows
from worker.compare.sides import Before, Fault, Layer, Pass, Progress, find_side
from worker.compare.stored import ASSETS, COLUMNS, FILES
from worker.pipeline.assemble import scratch_folder
from worker.pipeline.work import work_folder
from worker.results.folder import ResultFolder
from worker.results.writers import GeoJsonWriter, GeoParquetWriter
from worker.settings import BadSettingError, Settings
from worker.storage import Output, hrefs

Stage: TypeAlias = Callable[[str], AbstractContextManager[Progress | None]]
"""Is told the name of each long step, and gives what to call with its progress."""

_BATCH_ROWS = 10_000


def compare_sides(
    before: object,
    after: object,
    settings: Settings,
    *,
    force: bool = False,
    stage: Stage = lambda _: nullcontext(),
) -> Iterator[ChangesReport | Fault]:
    """Compares each later scene that a user named, and detects only the scenes that it needs.

    Yields a report or a fault for each, after the faults of scenes that cannot be opened. Raises
    a RooftraceError if a side holds nothing to compare.
    """
    earlier, faults = find_side(before, settings)
    if isinstance(earlier, Layer):
        with earlier.open(settings):  # so that its faults show before a long detection
            pass
    later, more_faults = find_side(after, settings)
    if isinstance(later, Layer):
        detail = f"{hrefs.shown(later.href)} is a layer, which can only be the earlier side"
        raise InvalidInputError("not_a_pass", detail)
    yield from faults + more_faults
    done: dict[int, Pass] = {}

    def detected(each: Pass) -> Pass:
        if not each.result and id(each) not in done:
            with stage(f"detecting {each.source_id}") as progress:
                done[id(each)] = each.detected(settings, force=force, progress=progress)
        return done.get(id(each), each)

    for each in later:
        try:
            chosen: Before = earlier
            if not isinstance(earlier, Layer):
                chosen = [detected(one) for one in choose_earlier(earlier, each)]
            scene = detected(each)
            with stage(f"comparing {each.source_id}") as progress:
                report = compare_pass(chosen, scene, settings, force=force, progress=progress)
        except BadSettingError:
            raise
        except Exception as error:  # not even a bug of ours stops the other scenes
            yield each.source_id, error
        else:
            yield report


def compare_pass(
    before: Before,
    later: Pass,
    settings: Settings,
    *,
    force: bool = False,
    progress: Progress | None = None,
) -> ChangesReport:
    """Stores the changes of one later pass. What is stored already is not done again."""
    if not settings.output_url:
        raise BadSettingError("ROOFTRACE_OUTPUT_URL: must be set")
    with open_comparison(*_paired(before, later, settings), settings) as plan:
        return store_changes(plan, force=force, progress=progress)


def store_changes(
    plan: ComparisonPlan, *, force: bool = False, progress: Progress | None = None
) -> ChangesReport:
    """Examines the parts that are not stored, assembles all, and removes the work folder."""
    folder = _folder(plan)
    if force or not (item := folder.reuse()):
        shifts = _shifts(plan)
        records = _examine_or_load(plan, shifts, force, progress)
        report = ChangesReport(_store(folder, plan, shifts, records), reused=False)
    else:
        report = ChangesReport(item, reused=True)
    if len(plan.parts) > 1:
        _output(plan).remove(work_folder(plan.id))
    return report


def is_stored(plan: ComparisonPlan) -> bool:
    return _folder(plan).reuse() is not None


def store_part(plan: ComparisonPlan, number: int) -> bool:
    """Stores one part for `store_changes`, and says whether that was still needed."""
    output, key = _output(plan), _part_key(plan, number)
    if output.size(key) is not None or is_stored(plan):
        return False
    [(_, records)] = examine_parts(plan, _shifts(plan), [number])
    output.put_bytes(key, pack(records))
    if is_stored(plan):  # it came too late
        output.remove(work_folder(plan.id))
    return True


def find_changes(
    before: Before, later: Pass, settings: Settings, box: Box | None = None
) -> pa.Table:
    """Returns the rows that `compare_pass` would store, without storing them.

    With a box, only the buildings that touch it are judged.
    """
    with open_comparison(*_paired(before, later, settings), settings, box) as plan:
        parts = examine_parts(plan, _shifts(plan), range(len(plan.parts)))
        return change_rows(plan, np.concatenate([records for _, records in parts]))


def _paired(before: Before, later: Pass, settings: Settings) -> tuple[Before, Pass]:
    if not isinstance(before, Layer):
        before = [each.detected(settings) for each in choose_earlier(before, later)]
    return before, later.detected(settings)


def _output(plan: ComparisonPlan) -> Output:
    return Output(str(plan.settings.output_url), plan.settings)


def _folder(plan: ComparisonPlan) -> ResultFolder:
    return ResultFolder(_output(plan), plan.id, plan.settings, FILES, ASSETS)


def _part_key(plan: ComparisonPlan, number: int) -> str:
    return f"{work_folder(plan.id)}/{number}.npy"


def _shifts(plan: ComparisonPlan) -> list[Array | None]:
    return [usual_shift(plan, pairing) for pairing in plan.pairings]


def _examine_or_load(
    plan: ComparisonPlan, shifts: Sequence[Array | None], force: bool, progress: Progress | None
) -> Array:
    """Returns the records of all parts. Those of a large scene are stored, so that it resumes."""
    output, keys = _output(plan), [_part_key(plan, number) for number in range(len(plan.parts))]
    is_large = len(keys) > 1
    parts = [unpack(output.get(key)) if is_large and not force else None for key in keys]
    missing = [number for number, records in enumerate(parts) if records is None]
    with closing(examine_parts(plan, shifts, missing, progress)) as examined:
        for number, records in examined:
            parts[number] = records
            if is_large:
                output.put_bytes(keys[number], pack(records))
    return np.concatenate([records for records in parts if records is not None])


def _store(
    folder: ResultFolder, plan: ComparisonPlan, shifts: Sequence[Array | None], records: Array
) -> Json:
    rows = change_rows(plan, records)
    # A layer may have buildings of several parts, as the antimeridian makes them too.
    may_be_cut = plan.grid.crosses_antimeridian or plan.pairings[0].earlier.result is None
    with scratch_folder() as scratch:
        parquet = scratch / FILES["geoparquet"]
        with (
            closing(GeoJsonWriter(scratch / FILES["changes"])) as geojson,
            closing(GeoParquetWriter(parquet, may_be_cut=may_be_cut, columns=COLUMNS)) as table,
        ):
            for batch in rows.to_batches(_BATCH_ROWS):
                geojson.add(batch)
                table.add(batch)
        draw_preview(scratch / FILES["preview"], plan, rows)
        assets = {key: folder.put_asset(key, scratch / file, {}) for key, file in FILES.items()}
    item = changes_item(folder.address, plan, shifts, rows, assets)
    folder.put_item(item)
    return item
