"""Flat ground, such as water or cloud, which can hold no wall."""

from itertools import compress

import cv2
import numpy as np
import shapely

from detector.outline.overlaps import polygons_of
from detector.scan.cells import Cells
from detector.scan.tiling import CELL_PX
from detector.types import Footprint, Grey

LEAST_DETAIL = 0.1
"""Of the span from black to white. A cell with less is flat."""
_LEAST_WALLED_SHARE = 0.6
_RANGE_OF_NOISE = 3
_STEP_PX = 8
_RIM_PX = 4


def measure_detail(cells: Cells, span: Grey) -> Grey:
    """Each cell's range beyond noise, or its step to a neighbour if an edge runs between them."""
    means = np.where(cells.valid > 0, cells.mean, np.array([[[-np.inf]], [[np.inf]]], np.float32))
    cross = cv2.getStructuringElement(cv2.MORPH_CROSS, (3, 3))
    rise, fall = cv2.dilate(means[0], cross) - cells.mean, cells.mean - cv2.erode(means[1], cross)
    own = cells.high - cells.low - _RANGE_OF_NOISE * cells.noise
    return np.maximum.reduce([own, rise, fall]) * cells.valid / span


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
    walled = seen * (detail[rows, columns] >= LEAST_DETAIL)
    counts = [np.bincount(owners, each, len(found)) for each in (walled, seen)]
    return list(compress(found, counts[0] > _LEAST_WALLED_SHARE * counts[1]))
