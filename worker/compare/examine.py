"""Aligns each earlier side with the later one, and has the judge examine a part at a time."""

import io
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import closing
from functools import partial, reduce
from itertools import islice
from operator import call, or_

import numpy as np
import shapely

from detector import fused
from detector.change import examine_window
from detector.change.align import WIDE_REACH_PX, find_local_shifts, find_shift
from detector.change.judge import FINDING
from detector.change.match import match
from detector.change.side import PIXEL_M, Side
from detector.fused.model import load_model
from detector.scan import map_tiles
from detector.scan.picture import Picture
from detector.scan.tiling import Window, cover
from detector.types import Array
from worker.common.errors import InvalidInputError
from worker.compare.placed import PlacedSide
from worker.compare.plan import ComparisonPlan, Pairing
from worker.compare.sides import Progress

RECORD = np.dtype(
    [
        ("pairing", np.int16),
        ("is_later", np.bool_),  # only the later side has the outline
        ("index", np.int64),  # into its own side's rows
        ("partner", np.int64),  # into the other side's rows, or -1
        ("finding", FINDING),
    ]
)
"""What is kept of each examined outline until the scene is assembled."""

_CONTEXT_PX = 64
"""The ground round a tile's buildings that is read, besides the shift."""
_MOST_OVERHANG_PX = 800
_SAMPLE_PX = 1024
_MOST_SAMPLES, _ENOUGH_SAMPLES = 8, 3
# Two sides that show towns of a like size, with next to no building in common, are not aligned.
_FEWEST_OF_A_TOWN, _LIKE_SIZE, _FEWEST_IN_COMMON = 8, 0.4, 0.15
_SURE_CONFIDENCE = 0.6


def usual_shift(plan: ComparisonPlan, pairing: Pairing) -> Array | None:
    """Measures the step in pixels from an earlier side to the later one, where most is built.

    Returns None if there is too little to go by. Raises if the sides contradict each other.
    """
    shifts, counts = [], np.zeros(3)
    for window in _samples(plan, pairing):
        before, after = (
            side.window(window, side.picture(_SAMPLE_PX))[0]
            for side in (pairing.earlier, plan.later)
        )
        if (shift := find_shift(before, after, window.shape)) is not None:
            shifts.append(shift)
            if len(shifts) == _ENOUGH_SAMPLES:
                break
            continue
        earlier, later = _sure_and_seen(before, after), _sure_and_seen(after, before)
        common = match(before, earlier, after, np.zeros((len(earlier), 2))).cover > 0.7
        counts += len(earlier), len(later), int(common.sum())
    if shifts:
        return np.median(shifts, axis=0)
    fewer, more = sorted(counts[:2])
    if fewer >= max(_FEWEST_OF_A_TOWN, _LIKE_SIZE * more) and counts[2] < _FEWEST_IN_COMMON * fewer:
        raise _not_aligned(plan, pairing.earlier)
    return None


def examine_parts(
    plan: ComparisonPlan,
    shifts: Sequence[Array | None],
    numbers: Sequence[int],
    progress: Progress | None = None,
) -> Generator[tuple[int, Array]]:
    """Yields the number and the RECORDs of each part, while the threads go on with the next."""
    total = sum(map(len, plan.parts))
    # The threads must end before the scenes' files are closed.
    with closing(map_tiles(call, _jobs(plan, shifts, numbers), plan.threads)) as examined:
        for number in numbers:
            records, earlier = [], sum(map(len, plan.parts[:number]))
            for of_tile in islice(examined, len(plan.parts[number])):
                records.append(of_tile)
                if progress:
                    progress(earlier + len(records), total)
            yield number, np.concatenate(records)


def pack(records: Array) -> bytes:
    np.save(file := io.BytesIO(), records)
    return file.getvalue()


def unpack(data: bytes | None) -> Array | None:
    """Returns a part's records, or None if they have gone or are damaged."""
    try:
        records = np.load(io.BytesIO(data or b""), allow_pickle=False)
    except (EOFError, ValueError):
        return None
    return records if records.dtype == RECORD else None


def _samples(plan: ComparisonPlan, pairing: Pairing) -> list[Window]:
    """Returns the windows in which both sides have the most buildings."""
    windows = cover(plan.window, _SAMPLE_PX)
    edges = [sorted({each[axis] for each in windows} | {plan.window[axis + 2]}) for axis in (1, 0)]
    earlier, later = (
        np.histogramdd(centres[:, ::-1], edges)[0].ravel()
        for centres in (pairing.earlier.centres[pairing.own], plan.later.centres[pairing.later])
    )
    worth = np.minimum(earlier, later) + (earlier + later) / 100
    best = np.argsort(-worth, kind="stable")[:_MOST_SAMPLES]
    return [windows[index] for index in best if worth[index]]


def _sure_and_seen(own: Side, other: Side) -> Array:
    """Returns the indices of the outlines that the other side ought to have too."""
    is_sure = True if own.confidence is None else own.confidence >= _SURE_CONFIDENCE
    return np.flatnonzero(is_sure & (other.share_seen(own.outlines) > 0.5))


def _not_aligned(plan: ComparisonPlan, earlier: PlacedSide) -> InvalidInputError:
    name = earlier.result.source_id if earlier.result else "the layer"
    detail = (
        f"{name} and {plan.result.source_id} cannot be aligned: both have buildings, but not the "
        f"same ones. They lie over {WIDE_REACH_PX * PIXEL_M - 2:.0f} m apart, or one shows another "
        "place. Check their georeferencing, and ROOFTRACE_DEM if a scene is not rectified"
    )
    return InvalidInputError("not_aligned", detail)


def _jobs(
    plan: ComparisonPlan, shifts: Sequence[Array | None], numbers: Sequence[int]
) -> Iterator[Callable[[], Array]]:
    """Yields a job for each tile. Those of a part share their pictures, and so cached pixels."""
    for number in numbers:
        part = reduce(or_, plan.parts[number])
        later = plan.later.picture(part.shape[1])
        work = [
            (
                index,
                _centred_in(part, plan, each.earlier, each.own),
                _centred_in(part, plan, plan.later, each.later),
                (each.earlier.picture(part.shape[1]), later),
                np.zeros(2) if shift is None else shift,
            )
            for index, (each, shift) in enumerate(zip(plan.pairings, shifts, strict=True))
        ]
        for tile in plan.parts[number]:
            yield partial(_examine_all, [partial(_examine, plan, tile, *each) for each in work])


def _examine_all(jobs: list[Callable[[], Array]]) -> Array:
    return np.concatenate([job() for job in jobs])


def _examine(
    plan: ComparisonPlan,
    tile: Window,
    number: int,
    own: Array,
    later: Array,
    pictures: tuple[Picture | None, Picture | None],
    shift: Array,
) -> Array:
    """Examines the buildings of one pairing that have their centres in a tile."""
    earlier = plan.pairings[number].earlier
    own, later = _centred_in(tile, plan, earlier, own), _centred_in(tile, plan, plan.later, later)
    if not len(own) + len(later):
        return np.empty(0, RECORD)
    boxes = np.concatenate([earlier.boxes[own], plan.later.boxes[later]])
    bounds = np.concatenate([boxes[:, :2].min(axis=0), boxes[:, 2:].max(axis=0)])
    window = Window.around(bounds, _CONTEXT_PX + np.abs(shift).max(), plan.window)
    window &= Window.around(tile, _MOST_OVERHANG_PX, plan.window)
    if earlier.searched is not None and not earlier.searched.intersects(shapely.box(*window)):
        pictures = None, None  # all is unseen, whatever the later picture shows
    before, in_before = earlier.window(window, pictures[0])
    after, in_after = plan.later.window(window, pictures[1])
    found = examine_window(
        before,
        after,
        find_local_shifts(before, after, window.shape, shift),
        (np.searchsorted(in_before, own), np.searchsorted(in_after, later)),
        plan.judge,
        load_model(plan.settings.model or fused.SHIPPED_MODEL).network,
    )
    records = []
    for is_later, ours, theirs in ((False, in_before, in_after), (True, in_after, in_before)):
        examined = found[is_later]
        records.append(each := np.empty(len(examined.indices), RECORD))
        each["pairing"], each["is_later"], each["finding"] = number, is_later, examined.findings
        each["index"] = ours[examined.indices]
        each["partner"] = np.append(theirs, -1)[examined.partners]
    return np.concatenate(records)


def _centred_in(window: Window, plan: ComparisonPlan, side: PlacedSide, indices: Array) -> Array:
    """Keeps the outlines whose centre a window holds. One beyond the grid counts as on its edge."""
    boxes = side.boxes[indices]
    centres = np.clip((boxes[:, :2] + boxes[:, 2:]) / 2, 0, np.subtract(plan.window[2:], 1))
    return indices[window.holds_centres(np.hstack([centres, centres]), 0)]
