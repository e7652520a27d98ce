"""The index of places, in which a worker finds the other passes over a result's ground.

The world is cut into cells of about 11 km. A result has one small object in each cell that it
touches, and no object is shared between results, so writers need no lock:

    _places/1/ROW/COLUMN/COUNTDOWN_WEST_SOUTH_EAST_NORTH_RESULT-ID.json

The countdown falls as time goes on, so that a listing gives the newest pass first. The box is that
of the result's ground within the cell. A search lists only its own cells, and reads few objects.
"""

import json
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from datetime import timedelta
from itertools import islice, takewhile

import shapely
import structlog

from worker.common.errors import InvalidInputError, MissingAssetError
from worker.common.geometry import Box
from worker.common.text import redact
from worker.results.stored import StoredResult, damaged, read_result
from worker.storage import Output

log = structlog.get_logger()

FOLDER = "_places/1"
SAME_PASS = timedelta(minutes=10)
"""Scenes that are closer in time are tiles or stereo views of one pass, and show no change."""

_CELLS_A_DEGREE = 10
_COUNTDOWN_FROM = 10**12
_ROUNDING = 0.5e-5
"""The most by which an edge in a key is off, in degrees."""
_WRITERS = 16
_MOST_LISTED, _MOST_KEPT = 100_000, 64  # in one cell
# Twice the looks that a comparison uses, since a box only roughly says what a scene covers.
_ENOUGH_LOOKS = 6


@dataclass(frozen=True)
class IndexedResult:
    result: StoredResult
    source: bytes | None
    """Its source's Item, by which its picture is opened again. A Kafka message has no address."""


@dataclass(frozen=True)
class _Listed:
    key: str
    seconds: int
    box: Box
    result_id: str


def has_time(result: StoredResult) -> bool:
    return "datetime_unknown" not in result.warnings


def add(result: StoredResult, source: bytes | None = None) -> None:
    """Enters a result in its output's index. One with no time has no order, and is left out."""
    if not has_time(result):
        return
    document = json.loads(source) if source else None
    entry = {"key": result.key, "source": None if _holds_a_secret(document) else document}
    countdown = _COUNTDOWN_FROM - int(result.taken.timestamp())
    for cell, box in _cells(result):
        edges = "_".join(f"{edge:.5f}" for edge in box)
        key = f"{cell}/{countdown:013}_{edges}_{result.result_id}.json"
        if source or result.output.size(key) is None:  # never replace a source by none
            result.output.put_bytes(key, json.dumps(entry).encode(), "application/json")


def add_all(results: Sequence[StoredResult], progress: Callable[[int, int], None]) -> None:
    with ThreadPoolExecutor(_WRITERS) as pool:
        for done, _ in enumerate(pool.map(add, results), 1):
            progress(done, len(results))


def earlier(result: StoredResult) -> list[IndexedResult]:
    """Finds the last few passes over each piece of a result's ground before it was taken."""
    until = (result.taken - SAME_PASS).timestamp()
    found: list[_Listed] = []
    for cell, box in _cells(result):
        found += _nearest((e for e in _listing(result.output, cell) if e.seconds <= until), box)
    return _read_all(result.output, found)


def later(result: StoredResult) -> list[IndexedResult]:
    """Finds the first few passes over each piece of a result's ground after it was taken."""
    since = (result.taken + SAME_PASS).timestamp()
    found: list[_Listed] = []
    for cell, box in _cells(result):
        newer = takewhile(lambda each: each.seconds >= since, _listing(result.output, cell))
        found += _nearest(reversed(list(newer)), box)
    return _read_all(result.output, found)


def _cells(result: StoredResult) -> Iterator[tuple[str, Box]]:
    """Yields the folder of each cell that a result touches, and the box of its ground there."""
    for piece in shapely.get_parts(result.outline):  # it is cut at the antimeridian
        west, south, east, north = piece.bounds
        for row in _span(south + 90, north + 90, 1 / _CELLS_A_DEGREE):
            bottom, top = (edge / _CELLS_A_DEGREE - 90 for edge in (row, row + 1))
            # Nearer a pole, a row has fewer cells, so that they keep their size.
            width = 360 / max(round(360 * _CELLS_A_DEGREE * math.cos(math.radians(bottom))), 1)
            for column in _span(west + 180, east + 180, width):
                left = column * width - 180
                if (ground := piece & shapely.box(left, bottom, left + width, top)).area:
                    yield f"{FOLDER}/{row}/{column}", ground.bounds


def _span(start: float, stop: float, step: float) -> range:
    return range(math.floor(start / step), math.floor(stop / step) + 1)


def _listing(output: Output, cell: str) -> Iterator[_Listed]:
    for key, _ in islice(output.listing(cell), _MOST_LISTED):
        try:
            countdown, *edges, name = key.rpartition("/")[2].split("_", 5)
            west, south, east, north = map(float, edges)
            # The box is widened, since neighbouring tiles may overlap by less than the rounding.
            box = west - _ROUNDING, south - _ROUNDING, east + _ROUNDING, north + _ROUNDING
            yield _Listed(key, _COUNTDOWN_FROM - int(countdown), box, name)
        except ValueError:  # some other file, such as one that is half written
            continue


def _nearest(entries: Iterable[_Listed], ground: Box) -> list[_Listed]:
    """Takes entries on the ground in order, without those that enough before them cover."""
    kept: list[_Listed] = []

    def is_covered(box: Box) -> bool:
        return sum(_nearly_covers(each.box, box) for each in kept) >= _ENOUGH_LOOKS

    for entry in entries:
        if (shared := _overlap(entry.box, ground)) and not is_covered(shared):
            kept.append(entry)
            if len(kept) == _MOST_KEPT or is_covered(ground):
                break
    return kept


def _overlap(a: Box, b: Box) -> Box | None:
    box = max(a[0], b[0]), max(a[1], b[1]), min(a[2], b[2]), min(a[3], b[3])
    return box if box[0] < box[2] and box[1] < box[3] else None


def _nearly_covers(cover: Box, box: Box) -> bool:
    """Allows a twentieth, since passes over one site never have quite the same edges."""
    shared = _overlap(cover, box)
    return shared is not None and _area(shared) > 0.95 * _area(box)


def _area(box: Box) -> float:
    return (box[2] - box[0]) * (box[3] - box[1])


def _read_all(output: Output, entries: list[_Listed]) -> list[IndexedResult]:
    """Reads each result once. One that was deleted is passed over, and one that is damaged too."""
    found = []
    for key in {each.result_id: each.key for each in entries}.values():
        try:
            found.append(_read(output, key))
        except MissingAssetError:
            continue
        except InvalidInputError as error:
            log.warning("pass_left_out", detail=error.detail)
    return found


def _read(output: Output, key: str) -> IndexedResult:
    try:
        entry = json.loads(output.get(key) or b"")
        result, source = read_result(output, entry["key"], 0), entry["source"]
    except (ValueError, LookupError, TypeError) as error:
        raise damaged(output.href(key), error) from None
    if result is None:
        raise damaged(output.href(key), "it names no result")
    return IndexedResult(result, source and json.dumps(source).encode())


def _holds_a_secret(value: object) -> bool:
    """Whether any text in a document has a signature, a login or a token in it."""
    if isinstance(value, dict | list):
        return any(map(_holds_a_secret, value.values() if isinstance(value, dict) else value))
    return isinstance(value, str) and redact(value) != value
