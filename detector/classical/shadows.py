"""Where the shadows are, and whether a region casts one."""

import cv2
import numpy as np

from detector.classical.histograms import histogram, otsu
from detector.classical.regions import Regions, pack
from detector.jit import kernel
from detector.types import Array, Mask, heading

EPSILON = 0.3
TWO_MODES = 0.8


def shadow_level(counts: Array) -> int:
    """The last grey level of shadow, by iterated Otsu (Chaudhuri et al., II-G); -1 if none.

    Otsu's threshold is taken again and again on what lay below the last one. The final round is
    the first in which under `EPSILON` of the image is darker than the mean of what is left. If
    that still leaves two clear modes, the upper is dark roofs and asphalt, and goes too.
    """
    level = -1
    left = counts
    while (split := otsu(left)) >= 0:
        is_final = left[: int(_mean(left)) + 1].sum() < EPSILON * counts.sum()
        level, left = split, counts[: split + 1]
        if is_final:
            return otsu(left) if _separability(left) > TWO_MODES else level
    return level


def _mean(counts: Array) -> float:
    return float(np.average(np.arange(len(counts)), weights=counts))


def _separability(counts: Array) -> float:
    """The share of the variance that Otsu's split explains: 0.75 if flat, 1 for two spikes."""
    split = otsu(counts)
    if split < 0:
        return 0.0
    mean, dark = _mean(counts), counts[: split + 1]
    between = (mean - _mean(dark)) ** 2 * dark.sum() / (counts.sum() - dark.sum())
    return float(between / np.average((np.arange(len(counts)) - mean) ** 2, weights=counts))


def find_shadows(image: Array, valid: Mask) -> Mask:
    """The valid pixels at or below `shadow_level`."""
    return (image <= shadow_level(histogram(image, valid))) & valid


def _ray(azimuth: float, length_px: float) -> Array:
    """The (row, column) offsets of the pixels 1, 2, ... steps away towards an azimuth."""
    x, y = heading(azimuth)
    steps = np.arange(1, max(round(length_px), 1) + 1)
    return np.rint(np.outer(steps, (y, x))).astype(np.int64)


def shadow_sides(regions: Regions, azimuth: float) -> Regions:
    """Each region's side towards `azimuth`: its last pixel in each pixel-wide lane of light."""
    pixels, starts = _last_in_lanes(regions.pixels, regions.starts, regions.shape, heading(azimuth))
    return Regions(pixels, starts, regions.shape)


def brightest_ahead(image: Array, azimuth: float, reach_px: float) -> Array:
    """Each pixel's greatest value along its ray towards `azimuth`; 0 beyond the image."""
    offsets = _ray(azimuth, reach_px)
    radius = len(offsets)
    element = np.zeros((2 * radius + 1, 2 * radius + 1), np.uint8)
    element[radius + offsets[:, 0], radius + offsets[:, 1]] = 1
    return cv2.dilate(image, element, borderValue=0)


def before_shadow(shadows: Mask, azimuth: float, reach_px: float) -> Mask:
    """The pixels that have shadow within reach towards `azimuth`, and so may be casting it."""
    return brightest_ahead(shadows.view(np.uint8), azimuth, reach_px).view(np.bool_)


@kernel
def _last_in_lanes(
    pixels: Array, starts: Array, shape: tuple[int, int], towards: tuple[float, float]
) -> tuple[Array, Array]:
    x, y = towards
    middle = shape[0] + shape[1]
    farthest, last = np.full(2 * middle, -np.inf), np.empty(2 * middle, np.int32)
    sides = [last[:0]]
    for region in range(len(starts) - 1):
        low, high = len(last), 0
        for pixel in pixels[starts[region] : starts[region + 1]]:
            row, column = divmod(np.uint32(pixel), np.uint32(shape[1]))
            lane, along = int(row * x - column * y + middle + 0.5), column * x + row * y
            if along > farthest[lane]:
                farthest[lane], last[lane] = along, pixel
                low, high = min(low, lane), max(high, lane + 1)
        sides.append(last[low:high][farthest[low:high] > -np.inf])
        farthest[low:high] = -np.inf
    return pack(sides)
