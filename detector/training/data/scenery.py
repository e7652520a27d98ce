"""How often each kind of scenery is painted on a crop of real ground."""

from collections.abc import Callable

import cv2
import numpy as np
from numpy.random import Generator

from detector.town.scenery.ground import Ground
from detector.town.scenery.large import plan_greenhouses, plan_large
from detector.town.scenery.quarter import plan_quarter
from detector.town.scenery.rocks import paint_rocks
from detector.town.scenery.ruins import paint_ruins
from detector.town.scenery.transport import (
    plan_aircraft,
    plan_bales,
    plan_containers,
    plan_motorway,
    plan_ships,
)
from detector.town.scenery.trees import paint_trees
from detector.town.scenery.weather import paint_clouds, paint_sheet, paint_snow, paint_water

Painter = Callable[[Generator, Ground], None]


def paint_houses(rng: Generator, ground: Ground) -> None:
    ground.build(rng, plan_quarter(rng, ground.free, ground.next_number))


def paint_large(rng: Generator, ground: Ground) -> None:
    ground.build(rng, plan_large(rng, ground.side, ground.next_number))


def paint_greenhouses(rng: Generator, ground: Ground) -> None:
    ground.build(rng, plan_greenhouses(rng, ground.side, ground.next_number))


def paint_dark_roofs(rng: Generator, ground: Ground) -> None:
    """Darken some of the roofs that are there, and keep their texture."""
    count = ground.next_number
    gains = np.where(rng.random(count) < 0.5, rng.uniform(0.25, 0.7, count), 1).astype(np.float32)
    gains[0] = 1
    ground.grey[:] *= cv2.GaussianBlur(gains[ground.labels], (0, 0), rng.uniform(0.6, 1.1))


def paint_aircraft(rng: Generator, ground: Ground) -> None:
    ground.build(rng, plan_aircraft(rng, ground.side))


def paint_motorway(rng: Generator, ground: Ground) -> None:
    ground.build(rng, plan_motorway(rng, ground.side))


def paint_ships(rng: Generator, ground: Ground) -> None:
    paint_water(rng, ground, everywhere=True)
    ground.build(rng, plan_ships(rng, ground.side))


def paint_containers(rng: Generator, ground: Ground) -> None:
    ground.build(rng, plan_containers(rng, ground.side))


def paint_bales(rng: Generator, ground: Ground) -> None:
    ground.build(rng, plan_bales(rng, ground.side))


# A crop gets at most one from each table, in this order.
_ROOF_TONES: dict[Painter, float] = {paint_dark_roofs: 0.12}
_SOLIDS: dict[Painter, float] = {
    paint_houses: 0.25,
    paint_large: 0.1,
    paint_greenhouses: 0.015,
    paint_rocks: 0.045,
    paint_ships: 0.012,
    paint_containers: 0.016,
    paint_aircraft: 0.014,
    paint_motorway: 0.018,
    paint_bales: 0.008,
    paint_snow: 0.012,
}
_RUINS: dict[Painter, float] = {paint_ruins: 0.09}
_PLANTS: dict[Painter, float] = {paint_trees: 0.27}
_COVERS: dict[Painter, float] = {paint_water: 0.03, paint_sheet: 0.02, paint_clouds: 0.025}


def choose_painters(rng: Generator, *, exact_labels: bool) -> list[Painter]:
    """Draw the painters for one crop. Only roofs with exact labels can be given another tone."""
    tones = _ROOF_TONES if exact_labels else {}
    chosen = (_choose(rng, table) for table in (tones, _SOLIDS, _RUINS, _PLANTS, _COVERS))
    return [painter for painter in chosen if painter]


def needs_room(painters: list[Painter]) -> bool:
    return any(painter in _SOLIDS for painter in painters)


def _choose(rng: Generator, shares: dict[Painter, float]) -> Painter | None:
    chances = [*shares.values(), 1 - sum(shares.values())]
    return [*shares, None][rng.choice(len(chances), p=chances)]
