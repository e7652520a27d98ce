"""Where the shadows are, and whether a region casts one."""

import numpy as np

from detector.histograms import LEVELS, histogram, otsu
from detector.jit import kernel
from detector.regions import Regions
from detector.types import Array, Mask, heading

EPSILON = 0.2


def shadow_level(counts: Array, epsilon: float = EPSILON) -> int:
    """The last grey level of shadow, by iterated Otsu (Chaudhuri et al., II-G); -1 if none.

    Otsu's threshold is taken again and again on what lay below the last one. The final round is
    the first in which under `epsilon` of the image is darker than the mean of what is left.
    """
    level = LEVELS - 1
    while (split := otsu(counts[: level + 1])) >= 0:
        mean = np.average(np.arange(level + 1), weights=counts[: level + 1])
        if counts[: int(mean) + 1].sum() < epsilon * counts.sum():
            return split
        level = split
    return level if level < LEVELS - 1 else -1


def find_shadows(image: Array, valid: Mask) -> Mask:
    """The valid pixels at or below `shadow_level`."""
    return (image <= shadow_level(histogram(image, valid), EPSILON)) & valid


def ray(azimuth: float, length_px: float) -> Array:
    """The (row, column) offsets of the pixels 1, 2, ... steps away towards an azimuth."""
    x, y = heading(azimuth)
    steps = np.arange(1, max(round(length_px), 1) + 1)
    return np.rint(np.outer(steps, (y, x))).astype(np.int64)


def shadow_share(regions: Regions, shadows: Mask, azimuth: float, reach_px: float) -> Array:
    """For each region, the share of its side towards `azimuth` that has shadow within reach.

    That side is the pixels whose ray never meets the region again (Wei et al., section 3, where
    those that meet shadow are called effective). Rays that leave the image say nothing.
    """
    return _shadow_share(regions.pixels, regions.starts, shadows, ray(azimuth, reach_px))


def shadow_support(regions: Regions, shadows: Mask, azimuth: float, reach_px: float) -> Array:
    """How much more shadow lies behind each region than before it, from 0 to 1.

    A clearing in a wood has shadow on both sides, and a roof only on one.
    """
    behind = shadow_share(regions, shadows, azimuth, reach_px)
    before = shadow_share(regions, shadows, azimuth + 180, reach_px)
    return behind * (1 - before)


@kernel
def _shadow_share(pixels: Array, starts: Array, shadows: Mask, offsets: Array) -> Array:
    height, width = shadows.shape
    owner = np.full(height * width, -1, np.int32)
    shares = np.zeros(len(starts) - 1)
    for region in range(len(shares)):
        own = pixels[starts[region] : starts[region + 1]]
        owner[own] = region
        side, shaded = 0, 0
        for pixel in own:
            row, column = divmod(pixel, width)
            dark = False
            for step in range(len(offsets)):
                y, x = row + offsets[step, 0], column + offsets[step, 1]
                if not (0 <= y < height and 0 <= x < width) or owner[y * width + x] == region:
                    break
                dark |= shadows[y, x]
            else:
                side += 1
                shaded += dark
        shares[region] = shaded / max(side, 1)
    return shares
