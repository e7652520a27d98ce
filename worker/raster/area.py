"""Limits a scene to the area of interest."""

from itertools import compress

import cv2
import numpy as np
import shapely
from shapely.geometry.base import BaseGeometry

from detector.outline.overlaps import polygons_of
from detector.scan.tiling import Window
from detector.types import Footprint, Mask
from worker.common.geometry import polygons_in

_BUILDING_REACH_PX = 400
"""A building that touches the area may have its centre, and so its tile, this far from it."""
_MOST_CORNERS = 2000


class Area:
    """Says which tiles to search and which footprints to keep, in the grid's pixels."""

    def __init__(self, scene: BaseGeometry, wanted: BaseGeometry | None) -> None:
        """`wanted` is the area of interest, or None to keep the whole scene."""
        self._wanted = wanted
        self.outline = scene if wanted is None else _simplified(self.clip(scene))
        """The part of the scene that is wanted, with few enough corners for an Item."""

    def is_near(self, tile: Window) -> bool:
        reach = shapely.box(*tile).buffer(_BUILDING_REACH_PX, join_style="mitre")
        return self._wanted is None or bool(shapely.intersects(reach, self._wanted))

    def mask(self, tile: Window) -> Mask | None:
        """Returns the tile's pixels that lie in the area, or None if all of them do."""
        box = shapely.box(*tile)
        if self._wanted is None or shapely.within(box, self._wanted):
            return None
        rings = shapely.get_rings(polygons_in(self._wanted & box))
        corners = [(shapely.get_coordinates(ring) - tile.origin - 0.5) * 8 for ring in rings]
        mask = np.zeros(tile.shape, np.uint8)
        if corners:
            cv2.fillPoly(mask, [each.round().astype(np.int32) for each in corners], (1,), shift=3)
        return mask.view(bool)

    def clip(self, shape: BaseGeometry) -> BaseGeometry:
        if self._wanted is None:
            return shape
        return shapely.union_all(polygons_in(shape & self._wanted))

    def keep(self, footprints: list[Footprint]) -> list[Footprint]:
        if self._wanted is None:
            return footprints
        return list(compress(footprints, shapely.intersects(self._wanted, polygons_of(footprints))))


def _simplified(shape: BaseGeometry) -> BaseGeometry:
    for tolerance in (0.1, 2, 10, 50):
        if shapely.get_num_coordinates(simple := shape.simplify(tolerance)) <= _MOST_CORNERS:
            return simple
    return shape.convex_hull
