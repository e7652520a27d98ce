"""Ships, aircraft, motorways, containers and bales: bright boxes that are not buildings."""

import math
from collections.abc import Iterator
from itertools import product

import numpy as np
from numpy.random import Generator

from detector.town.scenery.block import Block, either_sign

_CONTAINER = (24.4, 4.9, 5.2)
_LANE = 7.3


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
    bays, rows, lane = rng.integers(2, 7), rng.integers(8, 32), rng.integers(2, 14)
    size = {"length": (bays + 2) * (length + 2), "width": (rows + 6) * (width + 0.7)}
    blocks, full = [yard._replace(tone=rng.uniform(0.25, 0.7), **size)], rng.uniform(0.55, 1)
    tone, spread = rng.uniform(0.25, 0.8), rng.uniform(0.15, 0.6)
    for bay, row in product(range(bays), range(rows)):
        if row % (lane + 2) < lane and rng.random() < full:
            spot = yard.moved((bay - bays / 2) * (length + 2), (row - rows / 2) * (width + 0.7))
            stack = {"eaves": height * rng.integers(1, 4), "tone": tone * rng.lognormal(0, spread)}
            blocks.append(spot._replace(length=length, width=width, **stack))
    return blocks


def plan_aircraft(rng: Generator, side: int) -> list[Block]:
    """Aircraft of about one size, parked in rows on an apron."""
    stand, length = _anywhere(rng, side), math.exp(rng.uniform(math.log(18), math.log(140)))
    apron = stand._replace(length=3 * side, width=rng.uniform(1.5, 5) * length + 60)
    blocks = [apron._replace(tone=rng.uniform(0.2, 0.75), patchiness=rng.uniform(0, 0.05))]
    disorder = rng.random() ** 3
    for along, across in product(range(-4, 5), range(-1, 2)):
        if abs(across) * length * 3.4 < apron.width - length and rng.random() < 0.7:
            spot = stand.moved(along * length * 1.25, across * length * 1.7).turned()
            turn, size = spot.turn + rng.normal(0, disorder), length * rng.uniform(0.75, 1.1)
            blocks += _aircraft(rng, spot._replace(turn=turn, length=size))
    return blocks


def _aircraft(rng: Generator, spot: Block) -> Iterator[Block]:
    length, width = spot.length, spot.length * rng.uniform(0.09, 0.12)
    tone = rng.uniform(0.75, 1.25) if rng.random() < 0.8 else rng.uniform(0.25, 0.7)
    body = spot._replace(width=width, eaves=width * 1.2, tone=tone)
    yield body._replace(pitch=0.5, bow=width * 1.5)
    sweep, tone = rng.uniform(0, 0.65), tone * rng.uniform(0.65, 1)
    for sign, (root, span, chord) in product((-1, 1), ((0.05, 0.52, 0.15), (-0.42, 0.19, 0.08))):
        wing = body.moved(root * length, 0)._replace(
            turn=body.turn + sign * (math.pi / 2 + sweep),
            length=span * length,
            width=chord * length,
            eaves=width * 0.9,
            tone=tone,
            bow=span * length * 0.6,
        )
        yield wing.moved(wing.length / 2, 0)
    for sign in (-1, 1):
        engine = body.moved(0.08 * length, sign * 0.16 * length)
        yield engine._replace(length=0.1 * length, width=width / 2, eaves=width * 0.7)


def plan_motorway(rng: Generator, side: int) -> list[Block]:
    """Two carriageways with their traffic, and often a bridge across them."""
    road, lanes = _anywhere(rng, side)._replace(length=4 * side), int(rng.integers(2, 6))
    road = road._replace(tone=rng.uniform(0.2, 0.95), eaves=max(rng.uniform(-25, 14), 0))
    apart = (lanes + 1) * _LANE / 2 + rng.uniform(0.5, 12)
    blocks = [each for s in (-1, 1) for each in _carriageway(rng, road.moved(0, s * apart), lanes)]
    if rng.random() < 0.55:
        bridge = road.moved(rng.normal(0, 30), 0)._replace(
            turn=road.turn + either_sign(rng) * rng.uniform(0.4, 1.6),
            eaves=road.eaves + rng.uniform(8, 16),
            tone=rng.uniform(0.3, 1.05),
        )
        blocks += _carriageway(rng, bridge, int(rng.integers(1, 5)))
    return blocks


def _carriageway(rng: Generator, road: Block, lanes: int) -> Iterator[Block]:
    road = road._replace(width=(lanes + 1) * _LANE)
    yield road._replace(patchiness=rng.uniform(0, 0.04))
    line_tone, traffic = road.tone + rng.uniform(0, 0.4), rng.uniform(0, 14)
    for lane in range(lanes):
        middle = road.moved(0, (lane - (lanes - 1) / 2) * _LANE)
        yield middle._replace(width=_LANE * 0.6, tone=road.tone * rng.lognormal(-0.04, 0.07))
        yield middle.moved(0, _LANE / 2)._replace(width=0.5, tone=line_tone)
        for _ in range(rng.poisson(traffic)):
            is_lorry = rng.random() < 0.25
            length, width, height = (rng.uniform(20, 38), 5, 7) if is_lorry else (9, 3.6, 2.5)
            yield middle.moved(road.length * rng.uniform(-0.4, 0.4), 0)._replace(
                length=length, width=width, eaves=road.eaves + height, tone=rng.uniform(0.1, 1.2)
            )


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
