"""Cuts a user's labelled imagery into a bounded number of chips, and holds some back."""

import hashlib
import heapq
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise, product
from typing import NamedTuple, Self, TypeVar

import numpy as np
import shapely
from shapely.geometry.base import BaseGeometry

from detector.scan.tiling import Window
from detector.sun import seen_shadow_azimuth
from detector.training.data.chips import Chip, Treatment, chip_image, rasterised
from detector.types import Array
from worker.labelled.truth import LabelLayers, centred_in
from worker.pipeline.plan import PART_PX, Plan
from worker.raster.grid import Grid

MOST_CHIPS = 600
"""They cover 22 km2 in about 0.6 GB. Of more ground, a sample is taken."""
NEAR_M = 40
"""With no area, labels are taken to be complete only this near to one of them."""

_Shapes = TypeVar("_Shapes", Array, BaseGeometry)

_CHIP_PX = 384
_MARGIN_PX = 160
"""Labels this far outside a chip matter: they may be moved, and have known ground round them."""
_EMPTY_RARITY = 4
_LEAST_KNOWN_PX = 64**2
_HELD_BACK_SHARE = 0.2


class _Cut(NamedTuple):
    """A window with labelled ground. Shapes are in the window's own pixels."""

    rank: float
    """Random, but the same in every run. The lowest ranks are kept."""
    window: Window
    buildings: Array
    known: BaseGeometry


@dataclass(frozen=True)
class Example:
    """A chip whose labels are still shapes, so that they can be moved."""

    scene: str
    grid: Grid
    cut: _Cut
    image: Array
    shadow_azimuth: float | None
    slack_px: int = 0

    @property
    def outline(self) -> shapely.Polygon:
        """In degrees."""
        return shapely.transform(shapely.box(*self.cut.window), self.grid.to_lonlat)

    def chip(self) -> Chip:
        _, window, buildings, known = self.cut
        counts = np.concatenate([[False], centred_in(known, buildings)])
        numbers = rasterised(buildings, window.shape)
        is_outside = rasterised(np.array([known]), window.shape) == 0
        unknown = np.where(numbers > 0, ~counts[numbers], is_outside)
        return Chip(
            name=f"{self.scene}_y{window.top}_x{window.left}",
            place="labelled ground",
            image=self.image,
            labels=numbers * (counts[numbers] & (self.image > 0)),
            pixel_m=0.5,
            shadow_azimuth=self.shadow_azimuth,
            treatment=Treatment(slack_px=self.slack_px),
            unknown=unknown if unknown.any() else None,
            site_name=f"{self.scene} {self.outline.bounds}",  # two scenes may share an id
        )

    def moved(self, step: Array, slack_px: int) -> Self:
        """With its labels moved by an (x, y) step."""
        buildings, known = _moved(self.cut.buildings, step), _moved(self.cut.known, step)
        cut = self.cut._replace(buildings=buildings, known=known)
        return replace(self, cut=cut, slack_px=slack_px)

    def without(self, outlines: Array) -> Self:
        """With no imagery inside some outlines in degrees."""
        pixels = _moved(shapely.transform(outlines, self.grid.to_pixels), -self.cut.window.origin)
        return replace(self, image=self.image * (rasterised(pixels, self.image.shape) == 0))


class ExamplePool:
    """Keeps at most MOST_CHIPS examples of any number of scenes, in the order of their ranks."""

    def __init__(self, labels: LabelLayers) -> None:
        self.examples: list[Example] = []
        self._labels = labels

    def add(self, plan: Plan) -> bool:
        """Samples a scene, and says whether any of its ground is labelled."""
        name, scene = plan.unchecked.source.id, plan.scene
        cuts = heapq.nsmallest(MOST_CHIPS, self._cuts(name, plan), key=lambda cut: cut.rank)
        if not cuts:
            return False
        search = plan.search()
        shadow = seen_shadow_azimuth(search.sun, search.view) if search.sun else None
        for cut in cuts:
            if len(self.examples) == MOST_CHIPS and cut.rank > self.examples[-1].cut.rank:
                break
            values, valid, _ = scene.pixels.read(*cut.window.slices)
            if np.count_nonzero(valid) >= _LEAST_KNOWN_PX:
                image = chip_image(values, valid, integers=scene.pixels.dtype.kind in "iu")
                self.examples.append(Example(name, scene.grid, cut, image, shadow))
                self.examples.sort(key=lambda each: each.cut.rank)
                del self.examples[MOST_CHIPS:]
        return True

    def _cuts(self, name: str, plan: Plan) -> Iterator[_Cut]:
        """Reads the labels a block at a time, so that their number does not matter."""
        scene = plan.scene
        for block in _divided(scene.window, PART_PX):
            around = Window.around(block, _MARGIN_PX, scene.window)
            buildings, area = self._labels.on(scene.grid, around)
            limit = _surroundings(buildings) if area is None else area
            if not (limit := limit & scene.area.outline).area:
                continue
            tree = shapely.STRtree(buildings)
            for window in _divided(block, _CHIP_PX):
                frame = shapely.box(*window)
                reach = frame.buffer(_MARGIN_PX, join_style="mitre")
                near, known = buildings[np.sort(tree.query(reach))], limit & reach
                if area is None:
                    discs = shapely.buffer(near, NEAR_M / scene.grid.pixel_m, quad_segs=2)
                    known &= shapely.union_all(discs)
                if (known & frame).area >= _LEAST_KNOWN_PX:
                    rarity = 1 if shapely.intersects(frame, near).any() else _EMPTY_RARITY
                    own = _moved(near, -window.origin), _moved(known, -window.origin)
                    yield _Cut(_random(name, window) * rarity, window, *own)


def hold_back(examples: list[Example]) -> tuple[list[Chip], list[Chip]]:
    """Divides examples into chips to train on and chips to score on, which get a fifth.

    Where scenes overlap, ground that is held back in one is blanked in the others.
    """
    chips = [each.chip() for each in examples]
    counts = np.array([len(chip.building_areas) for chip in chips])
    is_held = np.zeros(len(chips), bool)
    for kind, sizes in ((counts > 0, counts), (counts == 0, np.ones_like(counts))):
        middles = np.cumsum(sizes[kind]) - sizes[kind] / 2
        is_held[kind] = middles < _HELD_BACK_SHARE * sizes[kind].sum()
    is_held[np.argmax(counts > 0)] = True
    held = [examples[index] for index in np.flatnonzero(is_held)]
    outlines = np.array([each.outline for each in held], object)
    training = []
    for index in np.flatnonzero(~is_held):
        example = examples[index]
        is_foreign = np.array([each.grid is not example.grid for each in held])
        shared = outlines[is_foreign & shapely.intersects(example.outline, outlines)]
        training.append(example.without(shared).chip() if len(shared) else chips[index])
    usable = [chip for chip in training if np.count_nonzero(chip.image) >= _LEAST_KNOWN_PX]
    return usable, [chips[index] for index in np.flatnonzero(is_held)]


def _divided(window: Window, side_px: int) -> list[Window]:
    """Windows of even size, none with a side over `side_px`."""
    columns, rows = (
        pairwise(np.linspace(start, stop, -((start - stop) // side_px) + 1).astype(int).tolist())
        for start, stop in (window[::2], window[1::2])
    )
    return [Window(x[0], y[0], x[1], y[1]) for y, x in product(rows, columns)]


def _surroundings(buildings: Array) -> BaseGeometry:
    """The labels' convex hull. The houses just outside a labelled quarter are not bare ground."""
    return shapely.MultiPoint(shapely.get_coordinates(buildings)).convex_hull.buffer(10)


def _random(name: str, window: Window) -> float:
    return int.from_bytes(hashlib.sha256(repr((name, *window)).encode()).digest()[:6]) / 2**48


def _moved(shapes: _Shapes, step: Array) -> _Shapes:
    return shapely.transform(shapes, lambda points: points + step)
