"""Heights from shadows: the median height of each roof above the ground.

The far edge of a shadow is the roof's own outline, moved by height x (shadow - lean). That gives
the height of the eaves, and the shading of a pitched roof says how far it rises above them.
"""

import math
from itertools import pairwise

import cv2
import numpy as np
import shapely

from detector.heights.pitch import roof_pitches
from detector.heights.shadow_length import CUT, shadow_lengths
from detector.sun import lean_per_metre, shadow_per_metre
from detector.types import Array, Mask, Sun, Tile, View

__all__ = ["CUT", "measure_heights"]

_MIN_REACH = 0.2  # metres of visible shadow for a metre of height
_LOWEST_M = 2.0
"""No building is lower. Such a shadow is partly hidden, or is that of something else."""
_HUT_M, _M2_FOR_A_METRE = 4.0, 7.0
"""A height beyond the first needs this much footprint. A hut's long shadow is a tree's."""
_MEDIAN_DEPTH = 0.7
"""Half of a roof lies farther from its eaves than this share of its area over its perimeter."""
_DEEPEST_PITCH_M = 4.0


def measure_heights(
    tile: Tile, polygons: Array, sun: Sun | None, view: View | None, roofs: Array
) -> Array:
    """Metres for each polygon; NaN where its shadow is hidden, unclear or too short; or CUT.

    `roofs` are all that a shadow may end on, these polygons included.
    """
    unknown = np.full(len(polygons), np.nan)
    if sun is None or sun.elevation is None or not len(polygons):
        return unknown
    shadow = shadow_per_metre(sun)
    seen = shadow - lean_per_metre(view)
    if (reach := math.hypot(*seen)) < _MIN_REACH:
        return unknown
    corners, starts = _shells(shapely.orient_polygons(polygons))
    ground, away = _ground(tile, roofs), shadow / math.hypot(*shadow)
    lengths = shadow_lengths(tile.grey, ground, corners, starts, tuple(seen / reach), tuple(away))
    depths = shapely.area(polygons) / shapely.length(polygons)
    pitches = roof_pitches(tile.grey, corners, starts, depths, tuple(shadow))
    rises = pitches * np.minimum(_MEDIAN_DEPTH * depths * tile.pixel_m, _DEEPEST_PITCH_M)
    heights = lengths * tile.pixel_m / reach + rises
    highest = _HUT_M + shapely.area(polygons) * tile.pixel_m**2 / _M2_FOR_A_METRE
    return np.select(
        [lengths == CUT, (heights >= _LOWEST_M) & (heights <= highest)], [CUT, heights], np.nan
    )


def _shells(polygons: Array) -> tuple[Array, Array]:
    """The corners of the outer rings, and where each starts among them (and the last one ends)."""
    shells = shapely.get_exterior_ring(polygons)
    return shapely.get_coordinates(shells), np.append(0, shapely.get_num_points(shells).cumsum())


def _ground(tile: Tile, roofs: Array) -> Mask:
    """Where a shadow's end says something: not on a roof, and not in nodata."""
    ground, (corners, starts) = tile.valid.astype(np.uint8), _shells(roofs)
    eighths = np.round((corners - 0.5) * 8).astype(np.int32)
    cv2.fillPoly(ground, [eighths[a:b] for a, b in pairwise(starts.tolist())], 0, shift=3)
    return ground.view(bool)
