"""Step 10: cut the roofs out of their windows."""

import cv2
import numpy as np

from detector.histograms import LEVELS, histogram, otsu
from detector.jit import kernel
from detector.regions import Regions
from detector.types import Array, Mask


def segment(enhanced: Array, lit: Mask, windows: Array, neck_px: int, least_px: int) -> Regions:
    """The patches on either side of each window's Otsu threshold (section II-I, 2 to 5).

    The paper keeps the bright side, and so loses dark roofs. Here a patch of either side is kept
    if the window encloses it. Only `lit` pixels count, or the threshold would part shadow from
    everything else. Patches are parted wherever they are narrower than `neck_px`.
    """
    square = np.ones((neck_px, neck_px), np.uint8)
    # Opening commutes with thresholding, so one grey opening serves every window.
    bright = cv2.morphologyEx(enhanced * lit, cv2.MORPH_OPEN, square)
    dark = cv2.morphologyEx(~enhanced * lit, cv2.MORPH_OPEN, square)
    pixels, starts = _segment(enhanced, lit, bright, dark, windows, least_px)
    return Regions(pixels, starts, (lit.shape[0], lit.shape[1]))


@kernel
def _segment(
    enhanced: Array, lit: Mask, bright: Array, dark: Array, windows: Array, least_px: int
) -> tuple[Array, Array]:
    patches = [np.empty(0, np.int32)]
    for window in windows:
        top, left, bottom, right = window
        level = otsu(histogram(enhanced[top:bottom, left:right], lit[top:bottom, left:right]))
        if level >= 0:
            _add_enclosed(patches, bright, level, window, least_px)
            _add_enclosed(patches, dark, LEVELS - 2 - level, window, least_px)
    starts = np.cumsum(np.array([len(patch) for patch in patches]))
    pixels = np.empty(starts[-1], np.int32)
    for index in range(1, len(patches)):
        pixels[starts[index - 1] : starts[index]] = patches[index]
    return pixels, starts


@kernel
def _add_enclosed(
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
