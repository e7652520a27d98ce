"""Step 3: cut the image into small even segments, on which seeds will grow."""

import cv2
import numpy as np

from detector.classical.histograms import LEVELS
from detector.classical.regions import label
from detector.jit import kernel
from detector.types import Array, Labels

_CROSS = cv2.getStructuringElement(cv2.MORPH_CROSS, (3, 3))


def edge_strength(image: Array) -> Array:
    """Sobel's magnitude, scaled so that a sharp step gives its height in levels (section 2.1)."""
    across, down = (
        cv2.Sobel(image, cv2.CV_32F, x, 1 - x, borderType=cv2.BORDER_REPLICATE) for x in (1, 0)
    )
    return cv2.convertScaleAbs(cv2.magnitude(across, down), alpha=1 / 4)


def watershed(edges: Array, weakest: int) -> Labels:
    """The catchment basins of the edge strength, numbered from 1 (section 2.1).

    Edges below `weakest` are ignored, or every ripple on a roof would part two segments.
    """
    relief = edges * (edges >= weakest)
    basins = np.pad(_minima(relief), 1, constant_values=-1)
    _flood(np.pad(relief, 1).ravel(), basins.ravel(), basins.shape[1])
    return basins[1:-1, 1:-1].copy()


def _minima(relief: Array) -> Labels:
    """The plateaus with no way down."""
    level = relief == cv2.erode(relief, _CROSS)
    slopes = np.where(level, np.uint16(LEVELS), relief)
    plateaus = label(level, connectivity=4)
    closed = np.ones(plateaus.max() + 1, np.bool_)
    closed[0] = closed[plateaus[cv2.erode(slopes, _CROSS) == relief]] = False
    return (np.cumsum(closed, dtype=np.int32) * closed)[plateaus]


@kernel
def _flood(relief: Array, basins: Array, width: int) -> None:
    """Meyer's flooding, with one first-in first-out queue a level."""
    counts = np.zeros(LEVELS, np.int64)
    for value in relief:
        counts[value] += 1
    heads = np.cumsum(counts) - counts
    tails, queue = heads.copy(), np.empty(len(relief), np.int32)
    for pixel in range(len(basins)):
        if basins[pixel] > 0:
            queue[tails[relief[pixel]]] = pixel
            tails[relief[pixel]] += 1
    for level in range(LEVELS):
        while heads[level] < tails[level]:
            pixel = queue[heads[level]]
            heads[level] += 1
            for neighbour in (pixel - width, pixel - 1, pixel + 1, pixel + width):
                if basins[neighbour] == 0:
                    basins[neighbour] = basins[pixel]
                    queue[tails[relief[neighbour]]] = neighbour
                    tails[relief[neighbour]] += 1
