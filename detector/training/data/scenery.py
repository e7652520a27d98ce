"""How often each kind of scenery is painted on a crop of real ground."""

from collections.abc import Callable

from numpy.random import Generator

from detector.town.scenery.cargo import plan_bales, plan_containers, plan_ships
from detector.town.scenery.ground import Ground
from detector.town.scenery.large import plan_large
from detector.town.scenery.quarter import plan_quarter
from detector.town.scenery.rocks import paint_rocks
from detector.town.scenery.trees import paint_trees
from detector.town.scenery.weather import paint_clouds, paint_sheet, paint_snow, paint_water

Painter = Callable[[Generator, Ground], None]


def paint_houses(rng: Generator, ground: Ground) -> None:
    ground.build(rng, plan_quarter(rng, ground.free, ground.next_number))


def paint_large(rng: Generator, ground: Ground) -> None:
    ground.build(rng, plan_large(rng, ground.side, ground.next_number))


def paint_ships(rng: Generator, ground: Ground) -> None:
    paint_water(rng, ground, everywhere=True)
    ground.build(rng, plan_ships(rng, ground.side))


def paint_containers(rng: Generator, ground: Ground) -> None:
    ground.build(rng, plan_containers(rng, ground.side))


def paint_bales(rng: Generator, ground: Ground) -> None:
    ground.build(rng, plan_bales(rng, ground.side))


# A crop gets at most one from each table, in this order.
_SOLIDS: dict[Painter, float] = {
    paint_houses: 0.27,
    paint_large: 0.085,
    paint_rocks: 0.05,
    paint_ships: 0.012,
    paint_containers: 0.008,
    paint_bales: 0.008,
    paint_snow: 0.012,
}
_PLANTS: dict[Painter, float] = {paint_trees: 0.27}
_COVERS: dict[Painter, float] = {paint_water: 0.03, paint_sheet: 0.02, paint_clouds: 0.025}


def choose_painters(rng: Generator) -> list[Painter]:
    chosen = (_choose(rng, table) for table in (_SOLIDS, _PLANTS, _COVERS))
    return [painter for painter in chosen if painter]


def needs_room(painters: list[Painter]) -> bool:
    return any(painter in _SOLIDS for painter in painters)


def _choose(rng: Generator, shares: dict[Painter, float]) -> Painter | None:
    chances = [*shares.values(), 1 - sum(shares.values())]
    return [*shares, None][rng.choice(len(chances), p=chances)]
