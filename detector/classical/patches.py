"""The connected patches above a threshold, found from runs of pixels with no label image."""

from collections.abc import Sequence

import cv2
import numpy as np

from detector.classical.regions import Regions, pack
from detector.jit import kernel
from detector.types import Array


def without_necks(image: Array, neck_px: int) -> Array:
    """A grey image without its bright parts narrower than `neck_px`, such as paths and fences.

    Opening commutes with thresholding, so one call serves every threshold.
    """
    square = np.ones((neck_px | 1, neck_px | 1), np.uint8)
    return cv2.morphologyEx(image, cv2.MORPH_OPEN, square)


def patches_above(image: Array, levels: Sequence[int], least_px: float) -> Regions:
    """For each level in turn, the 4-connected patches above it that have `least_px` pixels."""
    pixels, starts = _patches_above(image, np.array(levels), int(np.ceil(least_px)))
    return Regions(pixels, starts, (image.shape[0], image.shape[1]))


@kernel
def _patches_above(image: Array, levels: Array, least_px: int) -> tuple[Array, Array]:
    patches = [np.empty(0, np.int32)]
    for level in levels:
        add_enclosed(patches, image, level, np.array((0, 0, *image.shape)), least_px)
    return pack(patches)


@kernel
def add_enclosed(
    patches: list[Array], image: Array, level: int, window: Array, least_px: int
) -> None:
    """Add the 4-connected patches above a level that touch no border but the image's own."""
    height, width = image.shape
    top, left, bottom, right = window
    rows, firsts, lasts, owners = _runs(image[top:bottom, left:right], level)
    areas = np.zeros(len(rows), np.int64)
    for run, owner in enumerate(owners):
        areas[owner] += lasts[run] - firsts[run]
    for run, owner in enumerate(owners):
        row, first, last = top + rows[run], left + firsts[run], left + lasts[run]
        if (
            row == top > 0
            or row + 1 == bottom < height
            or first == left > 0
            or last == right < width
        ):
            areas[owner] = 0
    slots = np.zeros(len(rows), np.int64)
    filled = np.zeros(len(rows), np.int64)
    for run, owner in enumerate(owners):
        if areas[owner] >= max(least_px, 1):
            if owner == run:
                slots[run] = len(patches)
                patches.append(np.empty(areas[run], np.int32))
            patch = patches[slots[owner]]
            for column in range(firsts[run], lasts[run]):
                patch[filled[owner]] = (top + rows[run]) * width + left + column
                filled[owner] += 1


@kernel
def _runs(image: Array, level: int) -> tuple[Array, Array, Array, Array]:
    """Each stretch of a row above a level: its row, start, stop, and the first run of its patch."""
    height, width = image.shape
    runs = np.empty((4, height * (width // 2 + 1)), np.int32)
    rows, firsts, lasts, owners = runs[0], runs[1], runs[2], runs[3]
    changes = np.empty(width + 2, np.int32)
    count, above = 0, 0
    for row in range(height):
        found, inside = 0, False
        for column in range(width):
            changes[found] = column
            found += (image[row, column] > level) != inside
            inside = image[row, column] > level
        changes[found] = width
        row_start = count
        for change in range(0, found, 2):
            first, last = changes[change], changes[change + 1]
            rows[count], firsts[count], lasts[count], owners[count] = row, first, last, count
            while above < row_start and lasts[above] <= first:
                above += 1
            for other in range(above, row_start):
                if firsts[other] >= last:
                    break
                _unite(owners, other, count)
            count += 1
        above = row_start
    for run in range(count):
        owners[run] = owners[owners[run]]
    return rows[:count], firsts[:count], lasts[:count], owners[:count]


@kernel
def _unite(owners: Array, one: int, other: int) -> None:
    while owners[one] != one:
        owners[one] = owners[owners[one]]
        one = owners[one]
    while owners[other] != other:
        other = owners[other]
    owners[max(one, other)] = min(one, other)
