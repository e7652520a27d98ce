"""Labelled chips: loading them, finding their shadow direction, and holding some back."""

import csv
import math
import re
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property, reduce
from pathlib import Path

import cv2
import numpy as np
import shapely
from shapely import Polygon

from detector.sun import seen_shadow_azimuth
from detector.town import render
from detector.types import Array, Grey, Mask, Sun, View

SHIPPED_PLACES = Path(__file__).parents[1] / "places.csv"
"""How the shipped model's training treats each place of its training set."""
UNKNOWN = np.iinfo(np.uint16).max
"""In a file of labels, this marks ground that may or may not be a building."""

_VALIDATION_EVERY = 8
_DARKEST, _USUAL_WHITE = 3, 2047
"""The least value that is not nodata, and the greatest of an 11-bit sensor."""
_MIN_RIM_PX = 5000
_MIN_SHADOW_CONTRAST = 0.12


@dataclass(frozen=True, kw_only=True)
class Treatment:
    """How training treats the chips of one place. A row of `places.csv` states it."""

    share: float = 10
    """How often the place is drawn, beside the shares of the other places."""
    slack_px: int = 0
    """How far its labels may lie off its roofs."""
    is_scored: bool = True
    """Its labels are good enough to score footprints by, and to fit the scorer to."""
    holds_back_scenes: bool = False
    """Its chips abut within a scene, so validation must take whole scenes."""
    is_bare: bool = False
    """It holds only things that are not buildings."""
    is_rendered: bool = False


_BARE = Treatment(share=0.5, is_bare=True)
_RENDERED = Treatment(share=3, is_rendered=True)


@dataclass(frozen=True)
class Chip:
    """A picture a few hundred pixels wide, north up, with a number for each building."""

    name: str
    place: str
    image: Array
    """Colour as OpenCV reads it, or one band."""
    labels: Array
    pixel_m: float
    shadow_azimuth: float | None
    treatment: Treatment = field(default_factory=Treatment)
    unknown: Mask | None = None
    """Where the labels say nothing, so that nothing is taught or scored."""
    site_name: str | None = None
    """Chips of one place that share it show the same ground, pixel for pixel, at other times."""

    @property
    def is_bare(self) -> bool:
        return self.treatment.is_bare

    @property
    def site(self) -> str:
        """A name that all looks at this ground share."""
        return f"{self.place}/{self.site_name or self.name}"

    @property
    def scene(self) -> str:
        """Names the picture that it was cut from, by the pattern `<scene>_y<row>_x<column>`.

        Chips with other names count as one scene for each place.
        """
        cut = re.fullmatch(r"(.+)_y\d+_x\d+", self.name)
        return f"{self.place}/{cut[1] if cut else ''}"

    @property
    def building_areas(self) -> Array:
        """In square metres."""
        sizes = np.bincount(self.labels.ravel())[1:]
        return sizes[sizes > 0] * self.pixel_m**2

    @cached_property
    def building_centres(self) -> Array:
        """The (x, y) of each, in the order of `building_areas`."""
        rows, columns = np.nonzero(self.labels)
        numbers = self.labels[rows, columns]
        sizes = np.bincount(numbers)
        sums = np.column_stack([np.bincount(numbers, each) for each in (columns, rows)])
        return sums[sizes > 0] / sizes[sizes > 0, None]

    @cached_property
    def valid(self) -> Mask:
        """False on large black patches, which are nodata. A speck of black is a deep shadow."""
        black = reduce(np.maximum, cv2.split(self.image)) < _DARKEST
        patches = cv2.morphologyEx(black.view(np.uint8), cv2.MORPH_OPEN, np.ones((15, 15)))
        return patches == 0

    @property
    def grey(self) -> Array:
        return np.asarray(np.mean(cv2.split(self.image), axis=0, dtype=np.float32))

    def exposed(self, values: Array) -> Grey:
        """Scale values to 0 in the chip's shadows and about 1 in its highlights, like scenery."""
        black, white = self._range
        return np.maximum((values - black) / (white - black), 0)

    @cached_property
    def _range(self) -> tuple[float, float]:
        """The chip's black and white. The span has a floor, so that a lake stays flat."""
        values = self.grey[::2, ::2][self.valid[::2, ::2]]
        black, white = map(float, np.percentile(values, (0.5, 99.5))) if values.size else (0, 1)
        return black, max(white, black + 0.4 * float(self.image.max()), 110)


def load_chips(folder: Path, places: Path | None = None) -> list[Chip]:
    """Read the chips of `index.csv`, treated as `places` or the folder's `places.csv` says."""
    if places is None and (folder / "places.csv").exists():
        places = folder / "places.csv"
    stated = {row["place"]: row for row in _rows(places)} if places else {}
    chips = [_read_chip(folder, row) for row in _rows(folder / "index.csv")]
    treatments = {
        place: _treatment(stated.get(place, {}), members)
        for place, members in group(lambda chip: chip.place, chips).items()
    }
    return with_shadows([replace(chip, treatment=treatments[chip.place]) for chip in chips])


def with_shadows(chips: list[Chip]) -> list[Chip]:
    """Give each chip that has no sun the shadow direction that its scene's buildings show."""
    sunless = group(lambda chip: chip.scene, (c for c in chips if c.shadow_azimuth is None))
    found = {scene: darkest_side(members) for scene, members in sunless.items()}
    return [
        replace(chip, shadow_azimuth=found[chip.scene]) if chip.shadow_azimuth is None else chip
        for chip in chips
    ]


def split(chips: list[Chip], leave_out: Collection[str] = ()) -> tuple[list[Chip], list[Chip]]:
    """Divide chips into training and validation. Every eighth tile of a place is held back."""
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
    """The azimuth of the buildings' shadows, or None if they do not show.

    It regresses the brightness just outside each wall on the way that the wall faces.
    """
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


def rasterised(polygons: Iterable[Polygon], shape: tuple[int, ...]) -> Array:
    """Labels in which each pixel has the number, from 1, of the polygon over its centre."""
    labels = np.zeros(shape, np.uint16)
    y, x = np.indices(shape) + 0.5
    for number, polygon in enumerate(polygons, start=1):
        left, top, right, bottom = np.maximum(polygon.bounds, 0).astype(int)
        near = np.s_[top : bottom + 1, left : right + 1]
        labels[near][shapely.contains_xy(polygon, x[near], y[near])] = number
    return labels


def chip_image(values: Array, valid: Mask, *, integers: bool) -> Array:
    """A window of any scene as a chip holds it: 16 bits, with 0 for nodata and no glints."""
    low, high = np.percentile(values[valid], (0.01, 99.9))
    values = np.clip(np.where(valid, values, low), low, high) - min(low, 0)
    if not integers or values.max() > UNKNOWN - _DARKEST:
        values = values * (_USUAL_WHITE / max(float(values.max()), 1e-30))
    return (np.rint(values + _DARKEST) * valid).astype(np.uint16)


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
    labels = rasterised((building.polygon for building in town.buildings), town.image.shape)
    shadow = seen_shadow_azimuth(sun, view)
    return Chip(f"town-{seed}", "rendered towns", town.image, labels, 0.5, shadow, _RENDERED)


def _rows(path: Path) -> list[dict[str, str]]:
    with path.open(newline="", encoding="utf-8-sig") as table:
        return list(csv.DictReader(table))


def _treatment(row: dict[str, str], members: list[Chip]) -> Treatment:
    usual = Treatment() if any(chip.labels.any() for chip in members) else _BARE
    return replace(
        usual,
        share=float(row.get("share") or usual.share),
        slack_px=int(row.get("slack_px") or 0),
        is_scored=row.get("scored") != "no",
        holds_back_scenes=row.get("hold_back") == "scenes",
    )


def _read_chip(folder: Path, row: dict[str, str]) -> Chip:
    image = read_picture(folder / row["image"], cv2.IMREAD_ANYCOLOR | cv2.IMREAD_ANYDEPTH)
    labels = read_picture(folder / row["labels"], cv2.IMREAD_ANYDEPTH).astype(np.uint16)
    if image.shape[:2] != labels.shape:
        raise ValueError(f"{row['image']} and {row['labels']} differ in size")
    unknown = labels == UNKNOWN
    labels[unknown] = 0
    shadow = (float(row["sun_azimuth"]) + 180) % 360 if row.get("sun_azimuth") else None
    chip = Chip(Path(row["image"]).stem, row["place"], image, labels, float(row["pixel_m"]), shadow)
    return replace(chip, unknown=unknown if unknown.any() else None, site_name=row.get("site"))


def read_picture(path: Path, flags: int) -> Array:
    picture = cv2.imread(str(path), flags)
    if picture is None:
        raise ValueError(f"{path} is missing or is not a picture")
    return picture


def _tile(chip: Chip) -> str:
    """Names the ground that is held back as one."""
    return chip.scene if chip.treatment.holds_back_scenes else chip.site
