"""Opaque cloud: wide ground that is both flat and much brighter than the land. Water is dark."""

from typing import Any

import numpy as np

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


def find_cloud(overview: Overview, pixel_m: float, dtype: np.dtype[Any]) -> Mask:
    """For a whole scene's overview. `pixel_m` and `dtype` are those of the scene's own pixels."""
    valid, level, flat = overview.valid > 0, overview.level, overview.flat
    size_m = pixel_m * overview.shrink
    land = level[valid & ~flat]
    has_land = land.size * size_m**2 >= _LEAST_LAND_M2
    threshold = _threshold(land if has_land else None, _full_scale(level.max(), dtype))
    if not (bright := flat & (level > threshold)).any():
        return bright
    wide, gap = (2 * round(metres / size_m / 2) + 1 for metres in (NARROWEST_M, _GAP_M))
    cores = _share(bright, wide) > _COVERED_SHARE * np.maximum(_share(valid, wide), 0.2)
    return (
        valid & (_share(cores, wide + gap - 1) > 0) & (_share(bright, gap) > _share(valid, gap) / 2)
    )


def _threshold(land: Array | None, full_scale: float) -> float:
    if land is None:
        return _THRESHOLD_WITH_NO_LAND * full_scale
    limits = np.multiply(_THRESHOLD_RANGE, full_scale)
    return float(np.clip(_TIMES_THE_LAND * np.median(land), *limits))


def _full_scale(brightest: float, dtype: np.dtype[Any]) -> float:
    """Files seldom say it, so it is the least usual one that the values fit."""
    usual = [2047, 4095, 16383, 65535]
    if dtype.itemsize == 1:
        usual = [255]
    elif dtype.kind == "f":
        usual = [1, 255, *usual]
    return next((scale for scale in usual if brightest <= scale + 1), brightest)


def _share(mask: Mask, side: int) -> Array:
    """Of the square around each pixel."""
    return np.divide(local_count(mask, side, side), side**2, dtype=np.float32)
