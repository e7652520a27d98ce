"""Heights of buildings painted on real validation ground, found and measured by `detect`."""

import argparse
import math
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.random import Generator

from detector import Footprint, Sun, View, detect
from detector.outline import trace
from detector.sun import lean_per_metre, shadow_per_metre
from detector.town.light import Light
from detector.town.scenery.block import Block
from detector.town.scenery.ground import Ground
from detector.town.scenery.large import plan_large
from detector.town.scenery.quarter import plan_quarter
from detector.types import Array
from training.chips import Chip, load_chips, split

CHIPS = Path(__file__).resolve().parents[2] / "shared/imagery/train"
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


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks heights", description=__doc__)
    parser.add_argument("chips", nargs="?", type=Path, default=CHIPS)
    chips = split(load_chips(parser.parse_args().chips))[1]
    print("| painted | found | with a height | median error | median bias | over 25% off |")
    for name, count, tall in (("houses", 20, False), ("8 to 60 m", 120, True)):
        true, measured = height_errors(painted_scenes(chips, count, tall=tall)).T
        errors = (measured / true - 1)[np.isfinite(measured)]
        print(
            f"| {name} | {len(true)} | {len(errors) / len(true):.0%} "
            f"| {np.median(abs(errors)):.1%} | {np.median(errors):+.1%} "
            f"| {np.mean(abs(errors) > 0.25):.0%} |"
        )
