"""Ships, containers and hay bales: bright boxes with shadows that are no buildings."""

import math
from collections.abc import Iterator
from itertools import product

import numpy as np
from numpy.random import Generator

from detector.town.scenery.block import Block

_CONTAINER = (24.4, 4.9, 5.2)


def plan_ships(rng: Generator, side: int) -> list[Block]:
    length = math.exp(rng.uniform(math.log(14), math.log(300)))
    blocks: list[Block] = []
    berth = _anywhere(rng, side)
    for _ in range(rng.integers(1, 2 + int(400 / length))):
        size = length * rng.uniform(0.7, 1.3)
        beam = size**0.75 * rng.uniform(0.5, 0.75)
        berth = berth.moved(0, beam * 1.4) if rng.random() < 0.6 else _anywhere(rng, side)
        hull = berth._replace(length=size, width=beam, eaves=beam / 4, bow=beam * rng.uniform(1, 2))
        blocks += _ship(rng, hull._replace(tone=rng.uniform(0.25, 1.2)))
    return blocks


def _ship(rng: Generator, hull: Block) -> Iterator[Block]:
    yield hull
    deck = hull._replace(bow=0, width=hull.width * 0.7, patchiness=rng.uniform(0, 0.4))
    bays = rng.integers(1, 3 + int(hull.length / 30))
    for bay in range(bays):
        yield deck.moved(hull.length * (0.65 * (bay + 0.5) / bays - 0.42), 0)._replace(
            length=hull.length * 0.5 / bays,
            eaves=hull.eaves * rng.uniform(1.1, 2.2),
            tone=rng.uniform(0.2, 1.2),
        )


def plan_containers(rng: Generator, side: int) -> list[Block]:
    """Stacks in rows, on their own paving."""
    (length, width, height), yard = _CONTAINER, _anywhere(rng, side)
    length /= rng.choice([1, 1, 2])
    bays, rows, lane = rng.integers(2, 7), rng.integers(8, 26), rng.integers(3, 9)
    size = {"length": (bays + 2) * (length + 2), "width": (rows + 6) * (width + 0.7)}
    blocks, full = [yard._replace(tone=rng.uniform(0.25, 0.7), **size)], rng.uniform(0.55, 1)
    for bay, row in product(range(bays), range(rows)):
        if row % (lane + 2) < lane and rng.random() < full:
            spot = yard.moved((bay - bays / 2) * (length + 2), (row - rows / 2) * (width + 0.7))
            stack = {"eaves": height * rng.integers(1, 4), "tone": rng.uniform(0.15, 1)}
            blocks.append(spot._replace(length=length, width=width, **stack))
    return blocks


def plan_bales(rng: Generator, side: int) -> list[Block]:
    """Strewn over a field, or end to end in rows."""
    blocks, tone, size = [], rng.uniform(0.5, 1.2), rng.uniform(2.4, 3.8)
    longest_row = rng.choice([1, 14])
    for _ in range(rng.integers(20, 60) // longest_row + 1):
        bale = _anywhere(rng, side)._replace(length=size, width=size, eaves=size * 0.8, tone=tone)
        steps = np.arange(rng.integers(1, longest_row + 1)) * (size + 0.5)
        blocks += [bale.moved(step, rng.normal(0, 0.2)) for step in steps]
    return blocks


def _anywhere(rng: Generator, side: int) -> Block:
    x, y = rng.uniform(0.05, 0.95, 2) * side
    return Block(x, y, rng.uniform(0, math.tau), 0, 0, 0, 0)
