"""Sorts rows along a Hilbert curve, which keeps neighbours on the ground together in a file.

Results are taken in the curve's order, and their rows are sorted a window at a time. That gives
compact row groups with no scratch file, in memory that does not grow with the export.
"""

from collections.abc import Iterable, Iterator

import numpy as np
import pyarrow as pa

from detector.types import Array
from worker.results.columns import edges_of
from worker.results.stored import StoredResult

_WINDOW_BYTES = 64 * 2**20
_BATCH_ROWS = 2_000
_BITS = 22  # cells of about ten metres


def by_place(results: list[StoredResult]) -> list[StoredResult]:
    corners = np.reshape([result.bbox[:2] for result in results], (-1, 2))
    return [results[index] for index in np.argsort(hilbert_index(*corners.T), kind="stable")]


def sorted_by_place(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    window, size = [], 0
    for rows in batches:
        window.append(rows)
        if (size := size + rows.nbytes) >= _WINDOW_BYTES:
            yield from _drain(window)
            size = 0
    yield from _drain(window)


def hilbert_index(longitudes: Array, latitudes: Array) -> Array:
    """Returns how far along the curve each point lies."""
    last = 2**_BITS - 1
    x, y = ((np.add(each, 180) / 360 * last).astype(np.int32) for each in (longitudes, latitudes))
    index = np.zeros(len(x), np.int64)
    for bit in reversed(range(_BITS)):
        right, upper = x >> bit & 1, y >> bit & 1
        index = index << 2 | (3 * right ^ upper)
        # The two lower quarters hold the curve turned, so turn their points with it.
        mirror = last * (right & ~upper)
        x, y = np.where(upper, x, y ^ mirror), np.where(upper, y, x ^ mirror)
    return index


def _drain(window: list[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    """Empties the window, and yields its rows in order."""
    if not window:
        return
    rows = pa.concat_batches(window)  # type: ignore[attr-defined]  # the stubs lack it
    window.clear()
    order = np.argsort(hilbert_index(*edges_of(rows)[:2]), kind="stable")
    for start in range(0, len(order), _BATCH_ROWS):
        yield rows.take(order[start : start + _BATCH_ROWS])
