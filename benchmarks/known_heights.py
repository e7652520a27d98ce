"""Buildings of known height, painted on real ground or rendered, and what `detect` measures."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from detector import Footprint, Sun, View, detect
from detector.outline import trace
from detector.sun import lean_per_metre, shadow_per_metre
from detector.town import render
from detector.town.light import Light
from detector.town.scenery.block import Block
from detector.town.scenery.ground import Ground
from detector.town.scenery.large import plan_large
from detector.town.scenery.quarter import plan_quarter
from detector.training.data.chips import Chip
from detector.types import Array

TALL_M = (8, 60)
_PIXEL_M = 0.5
_SIDES_PX = (300, 448)


@dataclass(frozen=True)
class PaintedScene:
    image: Array
    sun: Sun
    view: View
    buildings: list[Footprint]


def painted_scenes(chips: list[Chip], count: int, *, tall: bool) -> Iterator[PaintedScene]:
    """Towers, halls and complexes, or else houses. Their shadows fall as the chip's own do."""
    rng = np.random.default_rng(0)
    usable = [
        chip
        for chip in chips
        if chip.pixel_m == _PIXEL_M
        and chip.shadow_azimuth is not None
        and min(chip.labels.shape) >= _SIDES_PX[0]
    ]
    for pick in rng.integers(len(usable), size=count):
        yield _painted(rng, usable[pick], tall)


def height_errors(scenes: Iterator[PaintedScene]) -> Array:
    """A row for each building that is found: its true height, and the measured one or NaN."""
    rows = []
    for scene in scenes:
        found = detect(scene.image, pixel_m=_PIXEL_M, sun=scene.sun, view=scene.view)
        for truth in scene.buildings:
            rows += [(truth.height_m, each.height_m) for each in found if _same(each, truth)]
    return np.array(rows, float)


def _same(a: Footprint, b: Footprint) -> bool:
    return (a.polygon & b.polygon).area > (a.polygon | b.polygon).area / 2


def _painted(rng: Generator, chip: Chip, tall: bool) -> PaintedScene:
    sun = Sun(azimuth=((chip.shadow_azimuth or 0) + 180) % 360, elevation=rng.uniform(30, 65))
    view = View(azimuth=rng.uniform(0, 360), incidence=rng.uniform(0, 25))
    light = Light(shadow_per_metre(sun), lean_per_metre(view), rng.uniform(0.15, 0.4))
    square = (slice(min(*chip.labels.shape, _SIDES_PX[1])),) * 2
    ground = Ground(
        chip.exposed(chip.grey)[square], chip.labels[square].copy(), chip.valid[square], light
    )
    first = ground.next_number
    blocks = _tall(rng, ground) if tall else plan_quarter(rng, ground.free, first)
    heights = ground.build(rng, blocks) * _PIXEL_M
    buildings = [
        Footprint(outline, 1, float(np.median(heights[ground.labels == number])))
        for number, outline in trace(ground.labels, _PIXEL_M).items()
        if number >= first
    ]
    image = 200 + 800 * ground.grey + rng.normal(0, 6, ground.grey.shape)
    return PaintedScene(np.where(ground.valid, image, np.nan), sun, view, buildings)


def _tall(rng: Generator, ground: Ground) -> list[Block]:
    """Of any height, whatever its area, so that no guess from area can pass."""
    blocks = plan_large(rng, ground.side, ground.next_number)
    usual = next(each.eaves for each in blocks if each.number)
    extra = math.exp(rng.uniform(*np.log(TALL_M))) / _PIXEL_M - usual
    return [
        each._replace(eaves=max(each.eaves + extra, 4)) if each.number else each for each in blocks
    ]


def rendered_height_errors(towns: int) -> Array:
    """Metres of error for each building of towns under random suns and views; NaN for no height."""
    rng, errors = np.random.default_rng(0), []
    for seed in range(towns):
        sun = Sun(azimuth=rng.uniform(0, 360), elevation=rng.uniform(25, 65))
        view = View(azimuth=rng.uniform(0, 360), incidence=rng.uniform(0, 30))
        town = render(seed, size_px=384, sun=sun, view=view, street_azimuth=rng.uniform(0, 90))
        found = detect(town.image, pixel_m=0.5, sun=sun, view=view)
        for truth in town.buildings:
            same = (f for f in found if (f.polygon & truth.polygon).area > truth.polygon.area / 2)
            heights = [next((f.height_m for f in same), None), truth.height_m]
            errors.append(abs(np.subtract(*np.array(heights, float))))
    return np.array(errors)
