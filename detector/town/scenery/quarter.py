"""Where the painted houses stand."""

import math
from collections.abc import Iterator
from itertools import product

from numpy.random import Generator

from detector.town.scenery.block import Block
from detector.town.scenery.houses import Quarter, plan_house, plan_shed
from detector.town.scenery.yards import plan_clutter, plan_yard
from detector.types import Mask


def plan_quarter(rng: Generator, free: Mask, first_number: int) -> list[Block]:
    """Rows of houses with their sheds and clutter, wherever the ground is free."""
    quarter, blocks, number = Quarter.draw(rng), [], first_number
    for lot in _lots(rng, quarter, len(free)):
        if not _fits(lot, free):
            continue
        yard = plan_yard(rng, lot) if rng.random() < min(quarter.gap / 20, 0.6) else ()
        blocks += [each for each in (*yard, *plan_clutter(rng, lot)) if _fits(each, free)]
        if rng.random() > quarter.vacancy:
            blocks += plan_house(rng, quarter, lot._replace(number=number))
        shed = plan_shed(rng, lot)._replace(number=number + 1)
        if rng.random() < (0.5 if quarter.gap > 5 else 0.15) and _fits(shed, free):
            blocks.append(shed)
        number += 2
    return blocks


def _lots(rng: Generator, quarter: Quarter, side: int) -> Iterator[Block]:
    centre = Block(side / 2, side / 2, rng.uniform(0, math.tau), 0, 0, 0, 0)
    reach = side * 0.75
    across = -reach - rng.uniform(0, quarter.house)
    while across < reach:
        depth = quarter.house * rng.uniform(0.75, 1.4)
        along = -reach - rng.uniform(0, quarter.house)
        while along < reach:
            length = quarter.house * rng.lognormal(0, 0.2 + 0.2 * quarter.disorder)
            width = depth * rng.uniform(0.8 - 0.35 * quarter.disorder, 1)
            setback = (depth - width) * rng.uniform(0, 1)
            yield centre.moved(along + length / 2, across + setback + width / 2)._replace(
                turn=centre.turn + rng.normal(0, 0.02 * (1 + quarter.gap) * quarter.disorder),
                length=length,
                width=width,
            )
            along += length + quarter.gap * rng.uniform(0, 2)
        street = rng.uniform(6, 24) if rng.random() < 0.45 else 0
        across += depth + quarter.gap * rng.uniform(0.3, 2) + street


def _fits(block: Block, free: Mask) -> bool:
    last = len(free) - 1
    if max(abs(block.x - last / 2), abs(block.y - last / 2)) > (last + block.length) / 2 + 8:
        return False
    cos, sin = math.cos(block.turn) / 2, math.sin(block.turn) / 2
    for along, across in product((0, -block.length, block.length), (0, -block.width, block.width)):
        x, y = int(block.x + along * cos - across * sin), int(block.y + along * sin + across * cos)
        if 0 <= x <= last and 0 <= y <= last and not free[y, x]:
            return False
    return True
