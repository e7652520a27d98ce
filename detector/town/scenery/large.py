"""Towers, halls, and complexes of several roof levels. Each is one building."""

import math
from collections.abc import Iterator

import numpy as np
from numpy.random import Generator

from detector.town.scenery.block import Block, either_sign


def plan_large(rng: Generator, side: int, first_number: int) -> list[Block]:
    """A hall or a complex near the middle of a square, or a row of towers across it."""
    x, y = side / 2 + rng.uniform(-0.17, 0.17, 2) * side
    tone = rng.uniform(0.15, 1.1)
    site = Block(x, y, rng.uniform(0, math.tau), 0, 0, 0, tone, first_number)
    parts = list((_hall, _complex, _towers)[rng.integers(3)](rng, site))
    equipment = [each for part in parts for each in _equipment(rng, part)]
    return [*_apron(rng, parts[0]), *parts, *equipment]


def _hall(rng: Generator, site: Block) -> Iterator[Block]:
    length = math.exp(rng.uniform(math.log(70), math.log(600)))
    yield site.moved(length * rng.uniform(-0.3, 0.3), 0)._replace(
        length=length,
        width=rng.uniform(36, min(length, 135)),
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
