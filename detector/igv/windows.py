"""Step 9: the rectangles in which to look for a roof."""

from collections.abc import Sequence

import cv2
import numpy as np

from detector.types import Array, Mask, heading


def margins(shadow_azimuth: float | None, least_px: float, sunward_px: float) -> Array:
    """How far to widen a box at its top, left, bottom and right.

    The edge between roof and shadow is the strongest and may be all that was found, so the rest of
    the roof is looked for towards the sun, or half as far all round if there is none.
    """
    shares = np.full(4, 0.5)
    if shadow_azimuth is not None:
        x, y = heading(shadow_azimuth)
        shares = np.maximum([y, x, -y, -x], 0)
    return np.rint(least_px + sunward_px * shares).astype(np.int64)


def edge_windows(lines: Mask, sizes_px: Sequence[int], margins_px: Array) -> Array:
    """The (top, left, bottom, right) of the box around each connected line (section II-I, 1).

    Edges chain along roads and trees until their box is most of the scene. So a box is capped at
    each of a few building sizes: a larger one is covered by windows that overlap by half.
    """
    _, _, stats, _ = cv2.connectedComponentsWithStats(lines.view(np.uint8), connectivity=8)
    left, top, width, height = stats[1:, :4].astype(np.int64).T
    boxes = np.stack([top, left, top + height, left + width], axis=1)
    boxes = np.clip(boxes + margins_px * np.array([-1, -1, 1, 1]), 0, np.tile(lines.shape, 2))
    windows = np.concatenate([_cover(boxes, size) for size in sizes_px])
    limits = np.tile(lines.shape, 2) + 1  # One number a window sorts far faster than rows do.
    keys = np.unique(np.ravel_multi_index(tuple(windows.T), limits))
    return np.stack(np.unravel_index(keys, limits), axis=1)


def _cover(boxes: Array, size: int) -> Array:
    """Where a box must be cut, the cuts lie on one grid, so that boxes share their windows."""
    step, starts, stops = size // 2, boxes[:, :2], boxes[:, 2:]
    fits = stops - starts <= size
    firsts = np.where(fits, starts, starts // step * step)
    counts = np.where(fits, 1, (stops - firsts - 1) // step)
    totals = counts.prod(axis=1)
    box = np.repeat(np.arange(len(boxes)), totals)
    nth = np.arange(len(box)) - (np.cumsum(totals) - totals)[box]
    origins = firsts[box] + step * np.stack(np.divmod(nth, counts[box, 1]), axis=1)
    return np.hstack([origins, np.minimum(origins + size, stops[box])])
