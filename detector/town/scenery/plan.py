"""Where the painted houses stand, and what they are made of."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from detector.types import Mask


class Block(NamedTuple):
    """A box under a roof: a wing of a house, or with `number` 0 a car, a fence or paving."""

    x: float
    y: float
    turn: float
    length: float
    width: float
    eaves: float
    tone: float
    number: float = 0
    pitch: float = 0
    hipped: float = 0
    patchiness: float = 0
    opacity: float = 1

    def at(self, along: float, across: float) -> tuple[float, float]:
        cos, sin = math.cos(self.turn), math.sin(self.turn)
        return self.x + along * cos - across * sin, self.y + along * sin + across * cos

    def moved(self, along: float, across: float) -> "Block":
        x, y = self.at(along, across)
        return self._replace(x=x, y=y)

    def turned(self) -> "Block":
        """The same box, with its ridge running the other way."""
        return self._replace(turn=self.turn + math.pi / 2, length=self.width, width=self.length)


@dataclass(frozen=True)
class _Quarter:
    """What the houses of one crop have in common."""

    house: float
    gap: float
    disorder: float
    vacancy: float
    flat_share: float
    patchiness: float
    tone: float
    tone_spread: float

    @classmethod
    def draw(cls, rng: Generator) -> "_Quarter":
        dense = rng.random() < 0.5
        return cls(
            house=rng.uniform(12, 27) if dense else rng.triangular(16, 24, 46),
            gap=rng.uniform(0.5, 4) if dense else rng.uniform(5, 26),
            disorder=rng.random() ** 2,
            vacancy=rng.uniform(0.03, 0.3 if dense else 0.6),
            flat_share=rng.random() ** 3,
            patchiness=rng.uniform(0, 0.3 if dense else 0.08),
            tone=rng.uniform(0.12, 0.65),
            tone_spread=rng.uniform(0.15, 0.55),
        )


def plan_quarter(rng: Generator, free: Mask, first_number: int) -> list[Block]:
    """Rows of houses with their sheds and clutter, wherever the ground is free."""
    quarter, blocks, number = _Quarter.draw(rng), [], first_number
    for lot in _lots(rng, quarter, len(free)):
        if not _fits(lot, free):
            continue
        yard = _yard(rng, lot) if rng.random() < min(quarter.gap / 20, 0.6) else ()
        blocks += [each for each in (*yard, *_clutter(rng, lot)) if _fits(each, free)]
        if rng.random() > quarter.vacancy:
            blocks += _house(rng, quarter, lot._replace(number=number))
        shed = _shed(rng, lot)._replace(number=number + 1)
        if rng.random() < (0.5 if quarter.gap > 5 else 0.15) and _fits(shed, free):
            blocks.append(shed)
        number += 2
    return blocks


def _lots(rng: Generator, quarter: _Quarter, side: int) -> Iterator[Block]:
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
    points = (
        block.at(along * block.length, across * block.width)
        for along in (-0.5, 0, 0.5)
        for across in (-0.5, 0, 0.5)
    )
    return all(free[min(max(int(y), 0), last), min(max(int(x), 0), last)] for x, y in points)


def _house(rng: Generator, quarter: _Quarter, lot: Block) -> list[Block]:
    """One roof over the lot, or a narrower one with wings and lean-tos."""
    whole = (lot if lot.length * rng.uniform(0.8, 1.4) > lot.width else lot.turned())._replace(
        eaves=rng.uniform(4.5, 7) if rng.random() < 0.75 else rng.uniform(8, 15),
        tone=min(quarter.tone * rng.lognormal(0, quarter.tone_spread), 1.2),
        pitch=0 if rng.random() < quarter.flat_share else rng.uniform(0.12, 0.7),
        hipped=rng.random() < 0.4,
        patchiness=quarter.patchiness * rng.uniform(0, 1.5),
    )
    parts = [whole]
    if min(whole.length, whole.width) > 11 and rng.random() < 0.65:
        width, side = whole.width * rng.uniform(0.55, 0.85), _either(rng)
        parts = [whole.moved(0, side * (whole.width - width) / 2)._replace(width=width)]
        parts += [_wing(rng, whole, -side) for _ in range(rng.integers(1, 3))]
    for _ in range(rng.poisson(whole.length * whole.width / (500 if whole.pitch else 150))):
        main = parts[0]
        vent = main.moved(*rng.uniform(-0.35, 0.35, 2) * (main.length, main.width))
        parts.append(
            vent._replace(
                length=rng.uniform(1, 3.5),
                width=rng.uniform(1, 2.5),
                eaves=main.eaves + main.pitch * main.width / 2 + rng.uniform(0, 1.5),
                tone=main.tone * rng.lognormal(0.1, 0.5),
            )
        )
    return parts


def _wing(rng: Generator, whole: Block, side: int) -> Block:
    is_lean_to = rng.random() < 0.3
    length = whole.length * (rng.uniform(0.4, 1) if is_lean_to else rng.uniform(0.3, 0.6))
    width = whole.width * rng.uniform(0.55, 0.7)
    along = (whole.length - length) / 2 * min(max(rng.normal(0, 2), -1), 1)
    wing = whole.moved(along, side * (whole.width - width) / 2)._replace(length=length, width=width)
    if is_lean_to:
        tone = whole.tone * rng.lognormal(0.1, 0.35)
        return wing._replace(eaves=whole.eaves - rng.uniform(0, 1.5), pitch=0, tone=tone)
    return wing.turned()._replace(tone=whole.tone * rng.lognormal(0, 0.06))


def _shed(rng: Generator, lot: Block) -> Block:
    width = rng.triangular(4.5, 6, 13)
    return _beside(rng, lot, width * rng.uniform(1, 1.6), width, rng.uniform(1, 9))._replace(
        eaves=rng.uniform(3.5, 4.5),
        tone=rng.uniform(0.15, 1.1),
        pitch=max(rng.uniform(-0.3, 0.5), 0),
    )


def _yard(rng: Generator, lot: Block) -> Iterator[Block]:
    """A walled plot. It throws a shadow as a flat roof does, but on its inside too."""
    plot = _beside(rng, lot, lot.length * rng.uniform(0.8, 1.9), rng.uniform(14, 44), -2)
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


def _clutter(rng: Generator, lot: Block) -> Iterator[Block]:
    """Things as smooth and as square as a painted roof, which are not one."""
    if rng.random() < 0.55:
        paving = _beside(rng, lot, rng.uniform(5, 24), rng.uniform(6, 30), -2)
        yield paving._replace(tone=rng.uniform(0.15, 0.95), opacity=rng.uniform(0.55, 1))
    if rng.random() < 0.35:
        yield _car(rng, _beside(rng, lot, 0, 0, rng.uniform(6, 11)))
    if rng.random() < 0.25:
        fence = _beside(rng, lot, lot.length * rng.uniform(1, 2), 0.7, rng.uniform(2, 12))
        yield fence._replace(eaves=3, tone=rng.uniform(0.2, 0.8))


def _beside(rng: Generator, lot: Block, length: float, width: float, gap: float) -> Block:
    across = _either(rng) * ((lot.width + width) / 2 + gap)
    return lot.moved(lot.length * rng.uniform(-0.5, 0.5), across)._replace(
        length=length, width=width
    )


def _either(rng: Generator) -> int:
    return 1 if rng.random() < 0.5 else -1
