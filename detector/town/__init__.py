"""Rendered towns with known footprints and heights, for tests, training and the demo."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from shapely import Polygon, affinity, box

from detector.sun import lean_per_metre
from detector.town.layout import Layout, lay_out, redeveloped
from detector.town.paint import paint
from detector.types import Footprint, Sun, View

_MID_MORNING = Sun(azimuth=150, elevation=40)
_BUILDING_M = (9, 28)


@dataclass(frozen=True)
class Town:
    """An 11-bit picture and its truth in pixels. A building is its roof, where the view puts it."""

    image: NDArray[np.uint16]
    buildings: list[Footprint]
    car_parks: list[Polygon]


def render(
    seed: int,
    *,
    size_px: int = 512,
    pixel_m: float = 0.5,
    sun: Sun = _MID_MORNING,
    view: View | None = None,
    street_azimuth: float = 0.0,
    even_roofs: bool = False,
    trees: bool = True,
    building_m: tuple[float, float] = _BUILDING_M,
    warehouse_m: float | None = None,
) -> Town:
    """Draw a town. `warehouse_m` puts one building of that length in its middle."""
    rng = np.random.default_rng(seed)
    layout = lay_out(
        rng,
        size_m=size_px * pixel_m,
        street_azimuth=street_azimuth,
        building_m=building_m,
        gables=not even_roofs,
        trees=trees,
        warehouse_m=warehouse_m,
    )
    return _seen(rng, layout, size_px, pixel_m, sun, view, weathered=not even_roofs)


def render_redeveloped(
    seed: int, *, size_px: int, pixel_m: float, sun: Sun, street_azimuth: float = 0.0
) -> Town:
    """Draw the town of `render` later on: some buildings are gone, and its car parks built on."""
    rng = np.random.default_rng(seed)
    size_m = size_px * pixel_m
    layout = lay_out(
        rng,
        size_m=size_m,
        street_azimuth=street_azimuth,
        building_m=_BUILDING_M,
        gables=True,
        trees=True,
        warehouse_m=None,
    )
    return _seen(rng, redeveloped(rng, layout, size_m), size_px, pixel_m, sun, None, weathered=True)


def _seen(
    rng: np.random.Generator,
    layout: Layout,
    size_px: int,
    pixel_m: float,
    sun: Sun,
    view: View | None,
    *,
    weathered: bool,
) -> Town:
    def in_pixels(shape: Polygon) -> Polygon:
        return affinity.scale(shape, 1 / pixel_m, 1 / pixel_m, origin=(0, 0))

    roofs = [(each.roof(lean_per_metre(view)), each.height) for each in layout.buildings]
    frame = box(0, 0, size_px * pixel_m, size_px * pixel_m)
    return Town(
        image=paint(rng, layout, size_px, pixel_m, sun, view, weathered=weathered),
        buildings=[Footprint(in_pixels(roof), 1.0, height) for roof, height in roofs],
        car_parks=[in_pixels(park) for park in layout.car_parks if frame.contains(park)],
    )
