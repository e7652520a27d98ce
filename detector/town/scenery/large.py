"""Towers, halls, greenhouses, courtyard blocks and complexes. Each is one building."""

import math
from collections.abc import Iterator
from itertools import product

import numpy as np
from numpy.random import Generator

from detector.town.scenery.block import Block, either_sign

_DARK_SHARE = 0.25


def plan_large(rng: Generator, side: int, first_number: int) -> list[Block]:
    """One large building near the middle of a square, or a row of towers across it."""
    x, y = side / 2 + rng.uniform(-0.17, 0.17, 2) * side
    tone = rng.uniform(0.05, 0.25) if rng.random() < _DARK_SHARE else rng.uniform(0.2, 1.1)
    site = Block(x, y, rng.uniform(0, math.tau), 0, 0, 0, tone, first_number)
    parts = list((_hall, _hall, _complex, _towers, _courtyard)[rng.integers(5)](rng, site))
    cover = (_equipment, _ribs, _panels)[rng.choice(3, p=[0.6, 0.25, 0.15])]
    details = [each for part in parts for each in cover(rng, part)]
    return [*_apron(rng, parts[0]), *parts, *details]


def plan_greenhouses(rng: Generator, side: int, first_number: int) -> list[Block]:
    """A row of low glass or plastic houses, each of one or more narrow spans."""
    x, y = side / 2 + rng.uniform(-0.2, 0.2, 2) * side
    site = Block(x, y, rng.uniform(0, math.tau), rng.uniform(40, 200), 0, rng.uniform(3, 9), 0)
    span, tone, gap = rng.uniform(7, 18), rng.uniform(0.4, 1.15), rng.uniform(3, 12)
    most_spans, blocks, across = rng.choice([1, 4, 10]), [], -rng.uniform(20, 90)
    for number in range(first_number, first_number + rng.integers(2, 10)):
        house = site.moved(rng.normal(0, 3), 0)._replace(
            width=span + 0.5,
            tone=tone * rng.lognormal(0, 0.15),
            number=number,
            pitch=rng.uniform(0.15, 0.5),
            patchiness=rng.uniform(0, 0.1),
            opacity=rng.uniform(0.75, 1),
        )
        for _ in range(rng.integers(1, most_spans + 1)):
            blocks.append(house.moved(0, across))
            across += span
        across += gap
    return blocks


def _hall(rng: Generator, site: Block) -> Iterator[Block]:
    length = math.exp(rng.uniform(math.log(70), math.log(600)))
    yield site.moved(length * rng.uniform(-0.3, 0.3), 0)._replace(
        length=length,
        width=rng.uniform(36, min(length, 135 if rng.random() < 0.75 else 230)),
        eaves=rng.uniform(7, 24),
        pitch=max(rng.uniform(-0.2, 0.2), 0),
        patchiness=max(rng.uniform(-0.06, 0.07), 0),
    )


def _complex(rng: Generator, site: Block) -> Iterator[Block]:
    main = site._replace(length=rng.uniform(45, 130), width=rng.uniform(24, 64))
    pitch, spread = max(rng.uniform(-0.8, 0.5), 0), rng.uniform(0, 0.35)
    yield (main := main._replace(eaves=rng.uniform(7, 26), pitch=pitch, hipped=rng.random() < 0.5))
    for _ in range(rng.integers(2, 6)):
        length, width = rng.uniform(16, 64, 2)
        wing = main.beside(rng, length, width, -rng.uniform(3, width))
        yield (wing if length > width else wing.turned())._replace(
            eaves=main.eaves * rng.uniform(0.55, 1.5), tone=main.tone * rng.lognormal(0, spread)
        )


def _courtyard(rng: Generator, site: Block) -> Iterator[Block]:
    """Four wings round an open yard."""
    depth, (length, width) = rng.uniform(14, 30), rng.uniform(14, 70, 2)
    yard = site._replace(
        length=length, width=width, eaves=rng.uniform(6, 30), pitch=max(rng.uniform(-0.5, 0.6), 0)
    )
    for facing, side in product((yard, yard.turned()), (-1, 1)):
        wing = facing.moved(0, side * (facing.width + depth) / 2)
        yield wing._replace(length=facing.length + 2 * depth, width=depth, hipped=1)


def _towers(rng: Generator, site: Block) -> Iterator[Block]:
    width, height = rng.uniform(20, 44), math.exp(rng.uniform(math.log(18), math.log(130)))
    length, spacing = width * rng.uniform(1, 3.2), width + rng.uniform(26, 70)
    pitch = max(rng.uniform(-1, 0.5), 0)
    for index, row in enumerate((0, 1, -1)[: rng.integers(1, 4)]):
        tower = site.moved(rng.normal(0, 12), row * spacing)._replace(
            length=length,
            width=width,
            eaves=height * rng.uniform(0.8, 1.2),
            number=site.number + index,
            pitch=pitch,
        )
        yield tower
        for _ in range(rng.integers(3)):
            yield tower.beside(rng, width * rng.uniform(0.4, 0.8), width * 0.5, -width * 0.3)


def _equipment(rng: Generator, roof: Block) -> Iterator[Block]:
    """Vents, skylights, stair heads and a parapet."""
    top, size = roof.eaves + roof.pitch * roof.width / 2, np.array([roof.length, roof.width])
    for _ in range(rng.poisson(size.prod() / 120 * rng.random() ** 3)):
        length, width = np.minimum(rng.lognormal(1.1, 0.55, 2), size / 6)
        yield roof.moved(*rng.uniform(-0.4, 0.4, 2) * size)._replace(
            length=length,
            width=width,
            eaves=top + rng.uniform(0, min(width, 5)),
            tone=roof.tone * rng.lognormal(0, 0.45),
            pitch=0,
        )
    if not roof.pitch and rng.random() < 0.5:
        rim = {"width": 1.0, "eaves": top + rng.uniform(0.5, 2), "tone": rng.uniform(0.4, 1)}
        for facing in (roof, roof.turned()):
            yield from (
                facing.moved(0, s * (facing.width - 1) / 2)._replace(**rim) for s in (-1, 1)
            )


def _ribs(rng: Generator, roof: Block) -> Iterator[Block]:
    """Parallel ridges or strips of skylight, across the roof or along it."""
    roof = roof.turned() if rng.random() < 0.6 else roof
    count = max(int(roof.width / rng.uniform(5, 30)), 1)
    spacing, top = roof.width / count, roof.eaves + roof.pitch * min(roof.length, roof.width) / 2
    rib = roof._replace(width=spacing + 0.5, eaves=top, pitch=rng.uniform(0.15, 0.6), hipped=0)
    if rng.random() < 0.5:
        length, width = roof.length * rng.uniform(0.7, 1), rng.uniform(1, spacing / 2 + 1)
        rib = rib._replace(length=length, width=width, pitch=0, tone=rng.uniform(0.1, 1.1))
    return (rib.moved(0, (index - (count - 1) / 2) * spacing) for index in range(count))


def _panels(rng: Generator, roof: Block) -> Iterator[Block]:
    """Arrays of solar panels, or patches of other roofing."""
    top, size = roof.eaves + roof.pitch * roof.width / 2, np.array([roof.length, roof.width])
    tone = rng.uniform(0.05, 0.35) if rng.random() < 0.6 else rng.uniform(0.3, 1.1)
    for _ in range(rng.integers(1, 8)):
        length, width = size * rng.uniform(0.1, 0.5, 2)
        patch = roof.moved(*rng.uniform(-0.45, 0.45, 2) * (size - (length, width)))
        yield patch._replace(
            length=length, width=width, eaves=top + 0.3, pitch=0, tone=tone, patchiness=0.12
        )


def _apron(rng: Generator, roof: Block) -> Iterator[Block]:
    """Paving as wide and as smooth as the roof, which throws no shadow."""
    if rng.random() < 0.55:
        yield roof.moved(0, either_sign(rng) * rng.uniform(0, 40))._replace(
            length=roof.length + rng.uniform(10, 90),
            width=roof.width + rng.uniform(20, 110),
            eaves=0,
            tone=rng.uniform(0.2, 0.8),
            number=0,
            pitch=0,
            opacity=rng.uniform(0.92, 1),
        )
