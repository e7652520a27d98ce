"""Where tiles meet. A building that two tiles claim goes to the first, and none overlap."""

from itertools import compress

import numpy as np
import shapely

from detector.outline.overlaps import polygons_of, without_overlaps
from detector.scan.search import LONGEST_WINDOW_PX
from detector.scan.tiling import Window
from detector.scores import MIN_AREA_M2
from detector.types import Footprint


class Seams:
    """Takes each tile's footprints, row by row, and remembers those that a later one may meet."""

    def __init__(self, pixel_m: float) -> None:
        self._least_area_px = MIN_AREA_M2 / pixel_m**2
        self._polygons, self._bounds = np.empty(0, object), np.empty((0, 4))

    def resolve(self, found: list[Footprint], tile: Window) -> list[Footprint]:
        if not found:
            return found
        extent = Window(*shapely.total_bounds(polygons_of(found)))
        found = without_overlaps(found, self._polygons[extent.meets(self._bounds)])
        recent = self._bounds[:, 3] > tile.top - LONGEST_WINDOW_PX
        added = polygons_of(found)
        self._polygons = np.concatenate([self._polygons[recent], added])
        self._bounds = np.concatenate([self._bounds[recent], shapely.bounds(added)])
        return list(compress(found, shapely.area(added) >= self._least_area_px))
