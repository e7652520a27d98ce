"""Flat ground, such as water or cloud, which can hold no wall."""

from itertools import compress

import cv2
import numpy as np
import shapely

from detector.outline.overlaps import polygons_of
from detector.scan.cells import Cells
from detector.scan.tiling import CELL_PX
from detector.types import Footprint, Grey

# Detail is a share of the span from black to white.
_FLAT_DETAIL = 0.1
_BUILDING_DETAIL = 0.25
_LEAST_WALLED_SHARE = 0.6
_STEP_OF_NOISE = 3
_STEP_PX = 8
_RIM_PX = 4


def measure_detail(cells: Cells, span: Grey) -> Grey:
    """Each cell's sharpest step beyond its noise, within it or on the line to a neighbour."""
    cross, is_valid = cv2.getStructuringElement(cv2.MORPH_CROSS, (3, 3)), cells.valid > 0
    rise = cv2.dilate(np.where(is_valid, cells.low, -np.inf), cross) - cells.high
    fall = cells.low - cv2.erode(np.where(is_valid, cells.high, np.inf), cross)
    own = cells.step - _STEP_OF_NOISE * cells.noise
    return np.maximum.reduce([own, rise, fall]) * cells.valid / span


def is_featureless(detail: Grey) -> bool:
    """Whether no cell stands out as a building's would, so that there is no need to search."""
    return bool(detail.max() < _BUILDING_DETAIL)


def with_walls(found: list[Footprint], detail: Grey, cells: Cells) -> list[Footprint]:
    """Drops those whose outline runs mostly over flat ground. They are in the patch's pixels.

    A stretch along the patch's edge or along nodata says nothing, and does not count.
    """
    shells = shapely.segmentize(shapely.get_exterior_ring(polygons_of(found)), _STEP_PX)
    points, owners = shapely.get_coordinates(shells, return_index=True)
    size = np.array(detail.shape[::-1])
    columns, rows = np.clip(points // CELL_PX, 0, size - 1).astype(int).T
    is_inside = np.all((points > _RIM_PX) & (points < size * CELL_PX - _RIM_PX), axis=1)
    seen = is_inside * cells.valid[rows, columns]
    walled = seen * (detail[rows, columns] >= _FLAT_DETAIL)
    counts = [np.bincount(owners, each, len(found)) for each in (walled, seen)]
    return list(compress(found, counts[0] > _LEAST_WALLED_SHARE * counts[1]))
