"""What lies round a house and is no building: walls, paving, pools and cars."""

import math
from collections.abc import Iterator
from itertools import product

import numpy as np
from numpy.random import Generator

from detector.town.scenery.block import Block


def plan_yard(rng: Generator, lot: Block) -> Iterator[Block]:
    """A walled plot. It throws a shadow as a flat roof does, but on its inside too."""
    plot = lot.beside(rng, lot.length * rng.uniform(0.8, 1.9), rng.uniform(14, 44), -2)
    yield plot._replace(tone=rng.uniform(0.15, 1), opacity=rng.uniform(0.35, 0.95))
    wall = {"width": 0.8, "eaves": rng.uniform(1.8, 3.2), "tone": rng.uniform(0.25, 0.9)}
    for facing, side in product((plot, plot.turned()), (-1, 1)):
        if rng.random() < 0.7:
            yield facing.moved(0, side * facing.width / 2)._replace(**wall)
    spot = plot.moved(*rng.uniform(-0.2, 0.2, 2) * (plot.length, plot.width))
    if rng.random() < 0.4:
        yield from _pool(rng, spot)
    elif rng.random() < 0.5:
        for bay in range(rng.integers(1, 4)):
            yield _car(rng, spot.moved(bay * rng.uniform(5, 7), rng.normal()))


def _pool(rng: Generator, spot: Block) -> Iterator[Block]:
    """Water in a pale deck. Boxes at odd angles make it round or kidney-shaped."""
    width, bend = rng.uniform(5, 10), rng.choice([0, 1], p=[0.3, 0.7])
    basins = [
        spot.moved(along * width, bend * rng.normal(0, 1.2))._replace(turn=spot.turn + bend * turn)
        for along, turn in zip(np.linspace(-0.6, 0.6, 6), rng.uniform(0, math.pi, 6), strict=True)
    ]
    deck = width + rng.uniform(4, 10), rng.uniform(0.6, 1.1)
    water = width, rng.uniform(0.1, 0.5)
    for side, tone in (deck, water):
        yield from (basin._replace(length=side, width=side, tone=tone) for basin in basins)


def _car(rng: Generator, spot: Block) -> Block:
    return spot.turned()._replace(
        length=rng.uniform(8, 10.5),
        width=3.6,
        eaves=2.5,
        tone=rng.uniform(0.05, 1.1),
        patchiness=0.4,
    )


def plan_clutter(rng: Generator, lot: Block) -> Iterator[Block]:
    """Things as smooth and as square as a painted roof, which are not one."""
    if rng.random() < 0.55:
        paving = lot.beside(rng, rng.uniform(5, 24), rng.uniform(6, 30), -2)
        yield paving._replace(tone=rng.uniform(0.15, 0.95), opacity=rng.uniform(0.55, 1))
    if rng.random() < 0.35:
        yield _car(rng, lot.beside(rng, 0, 0, rng.uniform(6, 11)))
    if rng.random() < 0.25:
        fence = lot.beside(rng, lot.length * rng.uniform(1, 2), 0.7, rng.uniform(2, 12))
        yield fence._replace(eaves=3, tone=rng.uniform(0.2, 0.8))
