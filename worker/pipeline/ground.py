"""Works out which ground was searched, and which footprints reach its edge."""

from collections.abc import Iterable
from typing import NamedTuple, Self

import cv2
import numpy as np
import shapely
from shapely.geometry.base import BaseGeometry

from detector.scan.picture import Patch
from detector.scan.tiling import Window
from detector.types import Array, Mask
from worker.raster.scene import Scene
from worker.results.coverage import Coverage, TraceLimits, coverage_in_degrees, smoothed, trace

_CELL_PX = 4
_MOST_TILE_CORNERS = 1000
_LEAST_TILE_RINGS = 4
# A footprint's wall may stop this far short of the edge that cut its roof.
_REACH_PX = 4
# A large white roof passes for cloud, and leaves a rim of it round its footprint.
_THINNEST_CLOUD_M = 8


class Imagery(NamedTuple):
    """The outlines of valid pixels and of fill, in the grid's pixels."""

    valid: BaseGeometry = shapely.Polygon()
    fill: BaseGeometry = shapely.Polygon()

    @classmethod
    def of(cls, patch: Patch, scene: Window) -> Self:
        """Traces a tile. It gets its share of the rings, so that specks cannot swamp a scene."""
        rings = TraceLimits().most_rings * patch.window.pixel_count // scene.pixel_count
        limits = TraceLimits(_CELL_PX, _MOST_TILE_CORNERS, max(rings, _LEAST_TILE_RINGS))
        return cls(
            trace(patch.valid, patch.window, limits, is_searched=True),
            trace(patch.fill, patch.window, limits, is_searched=False),
        )

    @classmethod
    def joined(cls, pieces: Iterable[Self]) -> Self:
        """Unites pieces, in a form that does not depend on how they were grouped."""
        united = (shapely.union_all(shapes) for shapes in zip(*pieces, strict=True))
        return cls(*(smoothed(each, 0).normalize() for each in united))


class SearchedGround:
    """A scene's valid pixels less its cloud.

    The edge of an area of interest cuts no footprint, since the search goes on beyond it.
    """

    def __init__(self, scene: Scene, imagery: Imagery, cloud: Mask, shrink: int) -> None:
        clouded = _cloud_outline(cloud, shrink, scene.grid.pixel_m) & imagery.valid
        self._scene = scene
        self._searched, self._unusable = imagery.valid - clouded, imagery.fill | clouded
        shapely.prepare(self._searched)

    def reach_edge(self, polygons: Array) -> Mask:
        """Tells which polygons reach the edge, and so may be pieces of buildings."""
        boxes = shapely.bounds(polygons) + np.array([-1, -1, 1, 1]) * _REACH_PX
        if self._searched.contains(shapely.box(*boxes[:, :2].min(0), *boxes[:, 2:].max(0))):
            return np.zeros(len(polygons), bool)
        near = ~shapely.contains(self._searched, shapely.box(*boxes.T))
        near[near] = ~shapely.contains(self._searched, shapely.buffer(polygons[near], _REACH_PX))
        return near

    def coverage(self) -> Coverage:
        searched, unusable = map(self._scene.area.clip, (self._searched, self._unusable))
        return coverage_in_degrees(searched, unusable, self._scene.grid, tolerance_px=_CELL_PX)


def _cloud_outline(cloud: Mask, shrink: int, pixel_m: float) -> BaseGeometry:
    """Traces the overview's cloud in the grid's pixels, without its thin strips."""
    side = 2 * max(1, round(_THINNEST_CLOUD_M / 2 / (shrink * pixel_m))) + 1
    opened = cv2.morphologyEx(cloud.view(np.uint8), cv2.MORPH_OPEN, np.ones((side, side), np.uint8))
    window = Window(0, 0, cloud.shape[1] * shrink, cloud.shape[0] * shrink)
    return smoothed(trace(opened.view(bool), window, TraceLimits(), is_searched=False), shrink)
