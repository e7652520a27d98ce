"""Finds opaque cloud: wide ground that is flat, and much brighter than the land.

Water is flat but dark. Haze is flat and bright too, but edges show through it, so it is not cloud.
"""

from typing import Any

import cv2
import numpy as np

from detector.scan.cells import full_scale
from detector.scan.neighbourhoods import local_count
from detector.scan.overview import Overview
from detector.types import Array, Mask

NARROWEST_M = 80
_GAP_M = 24
_COVERED_SHARE = 0.85
_TIMES_THE_LAND = 1.7
# As shares of the brightest value that the sensor can give.
_THRESHOLD_RANGE = (0.4, 0.75)
_THRESHOLD_WITH_NO_LAND = 0.55
_LEAST_LAND_M2 = 20_000
_DETAIL_THROUGH_HAZE = 0.2
"""Where edges are fainter than this, most buildings are lost."""
_RIM_M = 16
_HAZE_REACH_M = 250
_LEAST_HAZY_SHARE = 0.02
_TIMES_THE_HAZE = 1.04


def find_cloud(overview: Overview, pixel_m: float, dtype: np.dtype[Any]) -> Mask:
    """The cloud in a whole scene's overview. `pixel_m` and `dtype` are the scene's own."""
    valid, level, flat = overview.valid > 0, overview.level, overview.flat
    size_m = pixel_m * overview.shrink
    land = level[valid & ~flat]
    has_land = land.size * size_m**2 >= _LEAST_LAND_M2
    threshold = _threshold(land if has_land else None, full_scale(level.max(), dtype))
    if not (bright := flat & (level > threshold)).any():
        return bright
    wide, gap, rim, reach = (
        2 * round(metres / size_m / 2) + 1
        for metres in (NARROWEST_M, _GAP_M, 2 * _RIM_M, 2 * _HAZE_REACH_M)
    )
    # A cloud's own rim is an edge too, but has dark ground beside it.
    is_inside = local_count(valid & (level <= threshold), rim + 2, rim + 2) == 0
    edges = bright & is_inside & (overview.detail > _DETAIL_THROUGH_HAZE)
    bright &= ~_haze(level, edges, valid, reach)
    cores = _share(bright, wide) > _COVERED_SHARE * np.maximum(_share(valid, wide), 0.2)
    return (
        valid & (_share(cores, wide + gap - 1) > 0) & (_share(bright, gap) > _share(valid, gap) / 2)
    )


def _haze(level: Array, edges: Mask, valid: Mask, side: int) -> Mask:
    """The edges that show through haze, and the ground near them that is no brighter.

    A lake or a field under the same haze has no edges of its own.
    """
    share = _share(edges, side)
    sums = cv2.blur(level * edges, (side, side), borderType=cv2.BORDER_CONSTANT)
    is_near = share > _LEAST_HAZY_SHARE * _share(valid, side)
    return edges | (is_near & (level * share < _TIMES_THE_HAZE * sums))


def _threshold(land: Array | None, scale: float) -> float:
    """The brightness above which flat ground may be cloud. `scale` is the sensor's greatest."""
    if land is None:
        return _THRESHOLD_WITH_NO_LAND * scale
    limits = np.multiply(_THRESHOLD_RANGE, scale)
    return float(np.clip(_TIMES_THE_LAND * np.median(land), *limits))


def _share(mask: Mask, side: int) -> Array:
    """The share of true pixels in the square around each pixel."""
    return np.divide(local_count(mask, side, side), side**2, dtype=np.float32)
