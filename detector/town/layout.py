"""What stands where in a rendered town, in metres."""

from dataclasses import dataclass, field, replace
from itertools import product
from typing import TypeVar, cast

import numpy as np
from numpy.random import Generator
from shapely import Point, Polygon, affinity, box

from detector.types import Array

_Shape = TypeVar("_Shape", Point, Polygon)

_ROAD_M = 8.0
_GARDEN_M = 7.0
_LOTS_A_BLOCK = (3, 2)
_FRAME_MARGIN_M = 7.0
_DEMOLISHED_SHARE = 0.15


@dataclass(frozen=True)
class Building:
    base: Polygon
    height: float
    albedo: float
    gabled: bool

    def roof(self, lean: Array) -> Polygon:
        return affinity.translate(self.base, *(lean * self.height))


@dataclass
class Layout:
    roads: list[Polygon] = field(default_factory=list)
    car_parks: list[Polygon] = field(default_factory=list)
    cars: list[Polygon] = field(default_factory=list)
    crowns: list[Polygon] = field(default_factory=list)
    buildings: list[Building] = field(default_factory=list)


def lay_out(
    rng: Generator,
    *,
    size_m: float,
    street_azimuth: float,
    building_m: tuple[float, float],
    gables: bool,
    trees: bool,
    warehouse_m: float | None,
) -> Layout:
    """A street grid about the scene's middle, with one use for each lot. No building is cut."""

    def place(shape: _Shape, x: float = 0, y: float = 0) -> _Shape:
        turned = affinity.rotate(affinity.translate(shape, x, y), street_azimuth, origin=(0, 0))
        return affinity.translate(turned, size_m / 2, size_m / 2)

    lot_m = building_m[1] + 2 * _GARDEN_M
    (road_xs, lot_xs), (road_ys, lot_ys) = (_grid(rng, size_m, lot_m, n) for n in _LOTS_A_BLOCK)
    town = Layout()
    town.roads += [place(_rectangle(_ROAD_M, 2 * size_m), x=x) for x in road_xs]
    town.roads += [place(_rectangle(2 * size_m, _ROAD_M), y=y) for y in road_ys]
    yard = Polygon()
    if warehouse_m:
        hall = place(_rectangle(warehouse_m, min(warehouse_m / 4, 60)))
        town.buildings.append(_building(rng, hall, may_be_gabled=False))
        yard = hall.buffer(lot_m)
    inner = box(0, 0, size_m, size_m).buffer(-_FRAME_MARGIN_M)
    for x, y in product(lot_xs, lot_ys):
        if place(Point(x, y)).distance(inner) > lot_m or yard.contains(place(Point(x, y))):
            continue
        use = rng.random()
        if use < 0.12:
            town.car_parks.append(place(_rectangle(lot_m - 12, lot_m - 18), x, y))
            town.cars += [place(car, x, y) for car in _cars(rng, lot_m - 12)]
        elif use < 0.9:
            shape, plain = _floor_plan(rng, building_m)
            base = place(shape, x + rng.uniform(-2, 2), y + rng.uniform(-2, 2))
            if inner.contains(base):
                town.buildings.append(_building(rng, base, gables and plain))
        if trees and rng.random() < 0.6:
            corner = rng.choice([-1, 1], 2) * (lot_m / 2 - rng.uniform(2, 4, 2))
            town.crowns.append(place(_crown(rng), x + corner[0], y + corner[1]))
    return town


def redeveloped(rng: Generator, town: Layout, size_m: float) -> Layout:
    """The town with some buildings pulled down, and a new one on each car park."""
    kept = [each for each in town.buildings if rng.random() > _DEMOLISHED_SHARE]
    inner = box(0, 0, size_m, size_m).buffer(-_FRAME_MARGIN_M)
    plots = [affinity.scale(park, 0.7, 0.7) for park in town.car_parks]
    built = [_building(rng, plot, may_be_gabled=True) for plot in plots if inner.contains(plot)]
    return replace(town, buildings=kept + built, car_parks=[], cars=[])


def _grid(rng: Generator, size_m: float, lot_m: float, lots: int) -> tuple[Array, Array]:
    """The centres of roads and of lots along one axis."""
    pitch = lots * lot_m + _ROAD_M
    roads = np.arange(-size_m - pitch * rng.random(), size_m, pitch)
    offsets = _ROAD_M / 2 + lot_m * (np.arange(lots) + 0.5)
    return roads, (roads[:, None] + offsets).ravel()


def _rectangle(width: float, depth: float) -> Polygon:
    return box(-width / 2, -depth / 2, width / 2, depth / 2)


def _floor_plan(rng: Generator, building_m: tuple[float, float]) -> tuple[Polygon, bool]:
    """A block, an L, a courtyard or a tank, and whether it is the plain block."""
    width, depth = rng.uniform(*building_m, 2)
    block, kind = _rectangle(width, depth), rng.random()
    if kind < 0.15 and min(width, depth) > 14:
        return cast(Polygon, block - box(0, 0, *(rng.choice([-1, 1], 2) * 999))), False
    if kind < 0.25 and min(width, depth) > 22:
        return cast(Polygon, block - _rectangle(width * 0.4, depth * 0.4)), False
    if kind > 0.96:
        return Point(0, 0).buffer(max(width, depth) / 2), False
    return block, True


def _building(rng: Generator, base: Polygon, may_be_gabled: bool) -> Building:
    albedo = rng.uniform(0.58, 0.9) if rng.random() < 0.7 else rng.uniform(0.22, 0.3)
    return Building(base, rng.uniform(3.5, 10), albedo, may_be_gabled and rng.random() < 0.5)


def _cars(rng: Generator, width: float) -> list[Polygon]:
    bays = product(np.arange(2 - width / 2, width / 2 - 2, 2.8), (-4.0, 4.0))
    car = _rectangle(1.8, 4.4)
    return [affinity.translate(car, x, y) for x, y in bays if rng.random() < 0.25]


def _crown(rng: Generator) -> Polygon:
    angles = np.linspace(0, 2 * np.pi, 14, endpoint=False)
    radii = rng.uniform(2, 3.8) * rng.uniform(0.8, 1.15, angles.size)
    return Polygon(np.column_stack([radii * np.cos(angles), radii * np.sin(angles)]))
