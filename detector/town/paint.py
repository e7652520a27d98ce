"""A town's layout as a satellite would see it."""

import cv2
import numpy as np
import shapely
from numpy.random import Generator
from numpy.typing import NDArray
from shapely import Polygon, affinity

from detector.sun import lean_per_metre, shadow_per_metre
from detector.town.layout import Building, Layout
from detector.town.light import Light
from detector.town.surface import Surface, Walls, photograph
from detector.types import Array, Sun, View

_SUPERSAMPLING = 3
_SKYLIGHT = 0.25
_TREE_M = 5.0
_WALLS = Walls(tone=0.5)


class _Canvas:
    def __init__(self, pixels: Array, cell_m: float) -> None:
        self.pixels, self._cell_m = pixels, cell_m

    def fill(self, shape: Polygon, value: float) -> None:
        # OpenCV paints every cell that the edge touches, which would swell the shape.
        shrunk = shape.buffer(-self._cell_m / 2, join_style="mitre")
        rings = [
            np.round((shapely.get_coordinates(ring) / self._cell_m - 0.5) * 16).astype(np.int32)
            for ring in shapely.get_rings(shapely.get_parts(shrunk))
        ]
        if rings:
            cv2.fillPoly(self.pixels, rings, float(value), shift=4)


def paint(
    rng: Generator,
    town: Layout,
    size_px: int,
    pixel_m: float,
    sun: Sun,
    view: View | None,
    *,
    weathered: bool,
) -> NDArray[np.uint16]:
    """Ground, then shadows, then all that stands, then the sensor's blur and noise."""
    shadow, lean = shadow_per_metre(sun), lean_per_metre(view)
    cells, cell_m, size_m = size_px * _SUPERSAMPLING, pixel_m / _SUPERSAMPLING, size_px * pixel_m
    soil = 0.42 + _mottle(rng, cells, size_m / 25, 0.02) + _mottle(rng, cells, size_m / 2, 0.01)
    buildings = _raised(town.buildings, cells, cell_m, shadow)
    seen, lit = photograph(buildings, Light(shadow, lean, _SKYLIGHT), _WALLS)
    canvas, under_trees = _Canvas(soil, cell_m), _Canvas(np.ones_like(soil), cell_m)
    _paint_ground(rng, canvas, town)
    for crown in town.crowns:
        under_trees.fill(affinity.translate(crown, *(shadow * _TREE_M)), _SKYLIGHT * 1.4)
    canvas.pixels *= np.minimum(lit, under_trees.pixels)
    for crown in town.crowns:
        _paint_crown(rng, canvas, affinity.translate(crown, *(lean * _TREE_M)))
    np.copyto(canvas.pixels, seen.tone * lit, where=seen.opacity > 0)
    image = cv2.resize(canvas.pixels, (size_px, size_px), interpolation=cv2.INTER_AREA)
    if weathered:
        image *= 1 + _mottle(rng, size_px, size_m / 3, 0.025)
    image = cv2.GaussianBlur(image, (0, 0), 0.55) + rng.normal(0, 0.005, image.shape)
    return np.clip(100 + image * 1800, 1, 2047).astype(np.uint16)


def _mottle(rng: Generator, cells: int, blots: float, strength: float) -> Array:
    coarse = rng.normal(0, strength, (int(blots) + 2,) * 2).astype(np.float32)
    return cv2.resize(coarse, (cells, cells), interpolation=cv2.INTER_CUBIC)


def _paint_ground(rng: Generator, canvas: _Canvas, town: Layout) -> None:
    for road in town.roads:
        canvas.fill(road, 0.33)
    for park in town.car_parks:
        canvas.fill(park, rng.choice([0.3, 0.62]))
    for car in town.cars:
        canvas.fill(car, rng.uniform(0.25, 0.85))


def _paint_crown(rng: Generator, canvas: _Canvas, crown: Polygon) -> None:
    canvas.fill(crown, 0.3)
    for x, y in np.array(crown.centroid.coords) + rng.normal(0, 1.2, (5, 2)):
        canvas.fill(shapely.Point(x, y).buffer(0.7, quad_segs=2), rng.uniform(0.2, 0.42))


def _raised(buildings: list[Building], cells: int, cell_m: float, shadow: Array) -> Surface:
    surface = Surface.empty(cells)
    heights, tones = _Canvas(surface.height, cell_m), _Canvas(surface.tone, cell_m)
    for building in buildings:
        heights.fill(building.base, building.height / cell_m)
        tones.fill(building.base, building.albedo)
        if building.gabled:
            _paint_gable(tones, building, shadow)
    surface.opacity[:] = surface.height > 0
    return surface


def _paint_gable(canvas: _Canvas, building: Building, shadow: Array) -> None:
    a, b, c, d = shapely.get_coordinates(building.base)[:4]
    if np.hypot(*(b - a)) < np.hypot(*(c - b)):
        a, b, c, d = b, c, d, a
    tilt = 0.12 * (a - d) @ shadow / np.hypot(*(a - d))
    slope = Polygon([a, b, (b + c) / 2, (a + d) / 2])
    canvas.fill(slope, building.albedo * (1 - np.clip(tilt, -0.15, 0.2)))
