"""Labelled chips: loading them, finding their shadow direction, and holding some back."""

import csv
import math
import re
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from pathlib import Path

import cv2
import numpy as np
import shapely

from detector.sun import seen_shadow_azimuth
from detector.town import render
from detector.types import Array, Grey, Mask, Sun, View

RENDERED = "rendered"
_VALIDATION_EVERY = 8
_MIN_RIM_PX = 5000
_MIN_SHADOW_CONTRAST = 0.12


@dataclass(frozen=True)
class Chip:
    name: str
    place: str
    image: Array
    """Colour as OpenCV reads it, or one band."""
    labels: Array
    pixel_m: float
    shadow_azimuth: float | None

    @property
    def is_bare(self) -> bool:
        """Its place holds only things that are not buildings."""
        return self.place.startswith("bare-")

    @property
    def building_areas(self) -> Array:
        """In square metres."""
        sizes = np.bincount(self.labels.ravel())[1:]
        return sizes[sizes > 0] * self.pixel_m**2

    @cached_property
    def valid(self) -> Mask:
        """Black is nodata, but a speck of it is only a deep shadow."""
        black = reduce(np.maximum, cv2.split(self.image)) <= 2
        patches = cv2.morphologyEx(black.view(np.uint8), cv2.MORPH_OPEN, np.ones((15, 15)))
        return patches == 0

    @property
    def grey(self) -> Array:
        return np.asarray(np.mean(cv2.split(self.image), axis=0, dtype=np.float32))

    def exposed(self, values: Array) -> Grey:
        """From 0 in the chip's shadows to about 1 in its highlights, like painted scenery."""
        black, white = self._range
        return np.maximum((values - black) / (white - black), 0)

    @cached_property
    def _range(self) -> tuple[float, float]:
        """A lake or a lawn keeps its low contrast."""
        values = self.grey[::2, ::2][self.valid[::2, ::2]]
        black, white = map(float, np.percentile(values, (0.5, 99.5))) if values.size else (0, 1)
        return black, max(white, black + 0.4 * float(self.image.max()), 110)


def load_chips(folder: Path) -> list[Chip]:
    """The chips of `index.csv`. Without a stated sun, each acquisition's labels reveal it."""
    with (folder / "index.csv").open(newline="", encoding="utf-8-sig") as index:
        chips = [_read_chip(folder, row) for row in csv.DictReader(index)]
    sunless = group(_acquisition, (chip for chip in chips if chip.shadow_azimuth is None))
    found = {name: darkest_side(members) for name, members in sunless.items()}
    return [
        replace(chip, shadow_azimuth=found[_acquisition(chip)])
        if chip.shadow_azimuth is None
        else chip
        for chip in chips
    ]


def split(chips: list[Chip], leave_out: Collection[str] = ()) -> tuple[list[Chip], list[Chip]]:
    """Training and validation chips. Every eighth tile of a place is held back whole."""
    if unknown := set(leave_out) - {chip.place for chip in chips}:
        raise ValueError(f"no chip is of {', '.join(sorted(unknown))}")
    held = {_tile(chip) for chip in chips if chip.place in leave_out}
    for members in group(lambda chip: chip.place, chips).values():
        held.update(sorted({_tile(chip) for chip in members})[3::_VALIDATION_EVERY])
    parts = group(lambda chip: "validation" if _tile(chip) in held else "training", chips)
    return parts["training"], parts["validation"]


def group(key: Callable[[Chip], str], chips: Iterable[Chip]) -> dict[str, list[Chip]]:
    groups = defaultdict(list)
    for chip in chips:
        groups[key(chip)].append(chip)
    return groups


def darkest_side(chips: list[Chip]) -> float | None:
    """Regress the brightness just outside each wall on the way that the wall faces."""
    normals, tones = [], []
    for chip in chips:
        distance = cv2.distanceTransform((chip.labels == 0).view(np.uint8), cv2.DIST_L2, 5)
        rim = (distance > 0) & (distance * chip.pixel_m <= 2.5)
        slopes = [cv2.Sobel(distance, -1, *axis, scale=1 / 8)[rim] for axis in ((1, 0), (0, 1))]
        grey = chip.grey
        normals.append(np.column_stack([*slopes, np.ones(rim.sum())]))
        tones.append((grey[rim] - grey.mean()) / (grey.std() + 1))
    if sum(map(len, tones)) < _MIN_RIM_PX:
        return None
    x, y, _ = -np.linalg.lstsq(np.concatenate(normals), np.concatenate(tones))[0]
    if math.hypot(x, y) < _MIN_SHADOW_CONTRAST:
        return None
    return math.degrees(math.atan2(x, -y)) % 360


def rendered_chips(count: int, first_seed: int = 10_000) -> list[Chip]:
    """Towns with what the real chips lack: tanks, courtyards, halls, and every sun and view."""
    return [_rendered_chip(seed) for seed in range(first_seed, first_seed + count)]


def _rendered_chip(seed: int) -> Chip:
    rng = np.random.default_rng(seed)
    sun = Sun(azimuth=rng.uniform(0, 360), elevation=rng.uniform(22, 70))
    view = View(azimuth=rng.uniform(0, 360), incidence=rng.uniform(0, 32))
    town = render(
        seed,
        size_px=448,
        sun=sun,
        view=view,
        even_roofs=seed % 3 == 0,
        building_m=(15, 45) if seed % 4 == 0 else (7, 26),
        warehouse_m=rng.uniform(150, 260) if seed % 7 < 2 else None,
    )
    labels = np.zeros(town.image.shape, np.uint16)
    y, x = np.indices(labels.shape) + 0.5
    for number, building in enumerate(town.buildings, start=1):
        left, top, right, bottom = np.maximum(building.polygon.bounds, 0).astype(int)
        near = np.s_[top : bottom + 1, left : right + 1]
        labels[near][shapely.contains_xy(building.polygon, x[near], y[near])] = number
    return Chip(f"town-{seed}", RENDERED, town.image, labels, 0.5, seen_shadow_azimuth(sun, view))


def _read_chip(folder: Path, row: dict[str, str]) -> Chip:
    image = _read_picture(folder / row["image"], cv2.IMREAD_ANYCOLOR | cv2.IMREAD_ANYDEPTH)
    labels = _read_picture(folder / row["labels"], cv2.IMREAD_ANYDEPTH).astype(np.uint16)
    if image.shape[:2] != labels.shape:
        raise ValueError(f"{row['image']} and {row['labels']} differ in size")
    shadow = (float(row["sun_azimuth"]) + 180) % 360 if row.get("sun_azimuth") else None
    return Chip(Path(row["image"]).stem, row["place"], image, labels, float(row["pixel_m"]), shadow)


def _read_picture(path: Path, flags: int) -> Array:
    picture = cv2.imread(str(path), flags)
    if picture is None:
        raise ValueError(f"{path} is missing or is not a picture")
    return picture


def _acquisition(chip: Chip) -> str:
    """Chips named `<scene>_y<row>_x<column>` share a sun; otherwise those of a place do."""
    cut = re.fullmatch(r"(.+)_y\d+_x\d+", chip.name)
    return f"{chip.place}/{cut[1] if cut else ''}"


def _tile(chip: Chip) -> str:
    """Boston's chips abut within their tile. Elsewhere a chip is a tile."""
    return _acquisition(chip) if chip.place == "boston" else f"{chip.place}/{chip.name}"
