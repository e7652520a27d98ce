"""Makes pairs of pictures in which some buildings of the first are missing from the second.

A pair starts as two real looks at one site, or as one chip that is given another day's light and
season. Buildings are then wrecked, removed or never built in the second picture. Whatever is
painted to make a change is also painted where nothing changes, so that its traces prove nothing.
"""

import math
from copy import deepcopy
from dataclasses import dataclass

import cv2
import numpy as np
from numpy.random import Generator

from detector.town.light import Light
from detector.town.noise import billows, mottle, shifted
from detector.town.scenery.ground import Ground
from detector.town.scenery.large import plan_large
from detector.town.scenery.quarter import plan_quarter
from detector.town.scenery.ruins import wreck
from detector.town.scenery.trees import paint_trees
from detector.training.data.chips import Chip, group
from detector.training.data.cutting import CROP_PX, crowd, cut, cut_at, placement, turn_and_zoom
from detector.training.data.sensor import degraded, local_contrast, panchromatic
from detector.types import Array, Grey, Mask, heading

_REPEATED_SHARE = 0.42
"""Of pairs that start as two real looks."""
_KINDS = {"unchanged": 0.16, "wrecked": 0.4, "removed": 0.2, "unbuilt": 0.12, "new ground": 0.12}
_MOST_SLACK_PX = 3
"""A place whose labels lie farther off its roofs gives only open ground."""


@dataclass(frozen=True)
class Pair:
    """Two pictures in the product's contrast, and the truth about the first one's buildings."""

    own: Grey
    other: Grey
    valid: Mask
    labels: Array
    missing: Array
    """The numbers of the buildings that the second picture lacks."""
    cloud: Grey
    """The opacity of cloud and smoke in the second picture."""
    kind: str
    is_repeated: bool
    """It started as two real looks, whose labels are model-labelled."""


class Pairs:
    """Draws random pairs from chips."""

    def __init__(self, chips: list[Chip]) -> None:
        sites = list(group(lambda chip: chip.site, chips).values())
        built = [
            looks
            for looks in sites
            if looks[0].labels.any() and looks[0].treatment.slack_px <= _MOST_SLACK_PX
        ]
        self._repeated = [looks for looks in built if len(looks) > 1]
        self._single = [looks[0] for looks in built if len(looks) == 1]
        self._single_chances = _chances(self._single)
        self._open = [chip for chip in chips if np.mean(chip.labels > 0) < 0.03]
        self._open_chances = _chances(self._open, by_place=False)

    def draw(self, rng: Generator) -> Pair:
        kind = str(rng.choice(list(_KINDS), p=list(_KINDS.values())))
        is_repeated = bool(self._repeated) and rng.random() < _REPEATED_SHARE
        own, other = self._real_looks(rng) if is_repeated else self._made_looks(rng)
        numbers = np.unique(own.labels)[1:]
        missing = numbers[rng.random(len(numbers)) < rng.uniform(0.15, 0.9)]
        if kind == "wrecked":
            _wreck(rng, other, missing)
        elif kind == "removed":
            missing = _remove(rng, other, missing, self._open_ground(rng))
        elif kind == "new ground":
            missing = _renew_ground(rng, other, missing, self._open_ground(rng))
        elif kind == "unbuilt":
            self._build(rng, own)
            missing = np.setdiff1d(own.labels, [0, *numbers])
        else:
            missing = missing[:0]
        for ground in (own, other):
            if rng.random() < 0.15:
                paint_trees(rng, ground)
        cloud = _veil(rng, other) if rng.random() < 0.13 else np.zeros_like(other.grey)
        first, second = _photograph(rng, own), _photograph(rng, other)
        return Pair(first, second, own.valid, own.labels, missing, cloud, kind, is_repeated)

    def draw_plain(self, rng: Generator) -> Pair:
        """One real picture twice, with nothing painted, as often of open ground as of a town."""
        chip = self._open_chip(rng) if rng.random() < 0.5 else self._built_chip(rng)
        ground = _ground(rng, chip, placement(rng, chip, turn_and_zoom(rng, chip)))
        grey, nothing = _photograph(rng, ground), np.zeros_like(ground.grey)
        return Pair(grey, grey, ground.valid, ground.labels, np.empty(0), nothing, "plain", False)

    def _real_looks(self, rng: Generator) -> tuple[Ground, Ground]:
        looks = self._repeated[rng.integers(len(self._repeated))]
        first, second = (looks[pick] for pick in rng.permutation(len(looks))[:2])
        to_crop = placement(rng, first, turn_and_zoom(rng, first))
        own, other = _ground(rng, first, to_crop), _ground(rng, second, to_crop)
        if rng.random() < 0.3:
            _lean(rng, other)
        return own, other

    def _made_looks(self, rng: Generator) -> tuple[Ground, Ground]:
        is_open = rng.random() < 0.12
        chip = self._open_chip(rng) if is_open else self._built_chip(rng)
        to_crop = placement(rng, chip, turn_and_zoom(rng, chip))
        own, other = _ground(rng, chip, to_crop), _ground(rng, chip, to_crop)
        other = Ground(other.grey, other.labels, other.valid, _another_light(rng, own.light))
        if rng.random() < 0.15:
            twin = deepcopy(rng)  # the same houses are pasted into both
            self._paste(rng, own)
            self._paste(twin, other)
        _another_day(rng, other)
        if is_open or rng.random() < 0.2:
            plan = plan_large if rng.random() < 0.15 else None
            first = own.next_number
            blocks = plan(rng, own.side, first) if plan else plan_quarter(rng, own.free, first)
            for ground in (own, other):  # each under its own sun and view
                ground.build(rng, blocks)
        return own, other

    def _build(self, rng: Generator, ground: Ground) -> None:
        if rng.random() < 0.3:
            ground.build(rng, plan_quarter(rng, ground.free, ground.next_number))
        else:
            self._paste(rng, ground)

    def _paste(self, rng: Generator, ground: Ground) -> None:
        """Puts another chip's buildings on the free ground."""
        donor = self._built_chip(rng)
        image, _, labels = cut(rng, donor, turn_and_zoom(rng, donor))
        grey = donor.exposed(panchromatic(rng, image))
        crowd(rng, ground.grey, ground.labels, grey, labels * ground.valid)

    def _open_ground(self, rng: Generator) -> tuple[Grey, Mask]:
        """Real ground, and where it has buildings. Shrunk a lot, a town looks like debris."""
        if rng.random() < 0.15:
            chip = self._built_chip(rng)
            small = cv2.resize(chip.exposed(chip.grey), None, fx=0.2, fy=0.2, interpolation=3)
            clutter = cv2.copyMakeBorder(small, 0, CROP_PX, 0, CROP_PX, cv2.BORDER_REFLECT)
            clutter = clutter[:CROP_PX, :CROP_PX]
            grey = rng.uniform(0.3, 0.8) + (clutter - clutter.mean()) * rng.uniform(0.8, 2)
            return np.maximum(grey, 0).astype(np.float32), np.zeros(grey.shape, bool)
        chip = self._open_chip(rng) if rng.random() < 0.7 else self._built_chip(rng)
        image, valid, labels = cut(rng, chip, turn_and_zoom(rng, chip))
        return chip.exposed(panchromatic(rng, image)), _grown(labels > 0, 3) | ~valid

    def _built_chip(self, rng: Generator) -> Chip:
        return self._single[rng.choice(len(self._single), p=self._single_chances)]

    def _open_chip(self, rng: Generator) -> Chip:
        return self._open[rng.choice(len(self._open), p=self._open_chances)]


def _chances(chips: list[Chip], *, by_place: bool = True) -> Array:
    """By the shares of the places, or else with every place alike. Towns come before fields."""
    weights = np.sqrt([len(chip.building_areas) + 1 for chip in chips])
    places = np.array([chip.place for chip in chips])
    for place, members in group(lambda chip: chip.place, chips).items():
        share = members[0].treatment.share if by_place else min(len(members), 30)
        weights[places == place] *= share / weights[places == place].sum()
    return weights / weights.sum()


def _ground(rng: Generator, chip: Chip, to_crop: Array) -> Ground:
    image, valid, labels = cut_at(chip, to_crop)
    azimuth = rng.uniform(0, 360) if chip.shadow_azimuth is None else chip.shadow_azimuth
    step = to_crop[:, :2] @ heading(azimuth)
    light = Light.draw(rng, step / np.hypot(*step))
    return Ground(chip.exposed(panchromatic(rng, image)), labels, valid, light)


def _photograph(rng: Generator, ground: Ground) -> Grey:
    """As another sensor sees it, or else only a little softer, since two poor looks are rare."""
    if rng.random() < 0.55:
        return local_contrast(rng, degraded(rng, ground.grey), ground.valid)
    grey = cv2.GaussianBlur(np.maximum(ground.grey, 0), (0, 0), rng.uniform(0.3, 0.8))
    noise = rng.standard_normal(grey.shape, np.float32) * rng.uniform(0.002, 0.012)
    return local_contrast(rng, grey ** rng.lognormal(0, 0.15) + noise, ground.valid)


def _another_light(rng: Generator, light: Light) -> Light:
    turn = math.atan2(*light.direction[::-1]) + rng.normal(0, 0.6)
    return Light.draw(rng, np.array([math.cos(turn), math.sin(turn)]))


def _another_day(rng: Generator, ground: Ground) -> None:
    """Gives real ground another season, other shadows, other glints on its roofs, and a lean."""
    grey, side, is_roof = ground.grey, ground.side, ground.labels > 0
    roofs = cv2.GaussianBlur(is_roof.astype(np.float32), (0, 0), 1)
    # Leaves, lawns and parked cars are never twice the same.
    detail = grey - cv2.GaussianBlur(grey, (0, 0), rng.uniform(1, 3))
    fresh = np.roll(detail * (1 - roofs), rng.integers(20, side - 20, 2), (0, 1))
    grey += rng.uniform(0.2, 1) * (1 - roofs) * (fresh - detail)
    grey *= np.exp(rng.uniform(0.05, 0.35) * billows(rng, side, rng.uniform(10, 40)) * (1 - roofs))
    # The faces of a roof trade brightness as the sun moves.
    count = ground.next_number
    sums, sizes = (np.bincount(ground.labels.ravel(), each, count) for each in (grey.ravel(), None))
    means = (sums / np.maximum(sizes, 1))[ground.labels]
    gains, contrasts = rng.lognormal(0.03, 0.25, count), rng.normal(0.9, 0.5, count)
    grey += (
        roofs
        * is_roof
        * (gains[ground.labels] * (means + contrasts[ground.labels] * (grey - means)) - grey)
    )
    reach = ground.light.shadow * rng.uniform(3, 9)
    shadows = np.maximum.reduce([shifted(roofs, reach * part) for part in (0.33, 0.66, 1)])
    grey *= 1 - rng.uniform(0, 0.7) * shadows * (1 - roofs)
    np.maximum(grey, 0, out=grey)
    _lean(rng, ground)
    rows, columns = np.indices(grey.shape, np.float32)
    x, y = (each + rng.uniform(0.2, 0.8) * mottle(rng, side, 14) for each in (columns, rows))
    grey[:] = cv2.remap(grey, x, y, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REFLECT)


def _lean(rng: Generator, ground: Ground) -> None:
    """Moves the roofs off their bases, and shows the walls below them."""
    step, roofs = rng.normal(0, 1.8, 2), _grown(ground.labels > 0, 1)
    before, opacity = ground.grey.copy(), cv2.GaussianBlur(roofs.astype(np.float32), (0, 0), 0.7)
    ground.grey[:] += (ground.labels > 0) * (rng.uniform(0.05, 0.7) - ground.grey)
    ground.grey[:] += shifted(opacity, step) * (shifted(before, step) - ground.grey)
    ground.labels[:] = shifted(ground.labels, step)


def _wreck(rng: Generator, ground: Ground, numbers: Array) -> None:
    """Wrecks the buildings, and often strews the same remains about those that stand."""
    if rng.random() < 0.5:
        litter = (
            mottle(rng, ground.side, rng.uniform(8, 20)) > rng.uniform(0.6, 1.5)
        ) & ground.free
        numbers = np.append(numbers, ground.next_number)
        ground.labels[litter] = numbers[-1]
    wreck(rng, ground, numbers.tolist())


def _remove(rng: Generator, ground: Ground, numbers: Array, filler: tuple[Array, Mask]) -> Array:
    """Covers the buildings and their shadows with other ground. Gives those that it could cover."""
    grey, is_built = filler
    numbers = np.setdiff1d(numbers, _mostly_under(ground.labels, is_built))
    plots = _grown(np.isin(ground.labels, numbers), int(rng.integers(1, 6)))
    plots |= shifted(plots.view(np.uint8), ground.light.direction * rng.uniform(0, 6)) > 0
    plots |= (mottle(rng, ground.side, 24) > 1) & ~is_built
    is_kept = (ground.labels > 0) & ~np.isin(ground.labels, numbers)
    opacity = cv2.GaussianBlur((plots & ~is_kept).astype(np.float32), (0, 0), rng.uniform(0.6, 1.6))
    if rng.random() < 0.25:  # as smooth as a graded lot
        grey = cv2.GaussianBlur(grey, (0, 0), rng.uniform(1, 6))
    tone = (ground.grey.mean() + 0.02) / (grey.mean() + 0.02) * rng.lognormal(0.1, 0.3)
    ground.grey[:] += opacity * (grey * tone - ground.grey)
    return numbers


def _renew_ground(
    rng: Generator, ground: Ground, numbers: Array, filler: tuple[Grey, Mask]
) -> Array:
    """Keeps only the other buildings, on wholly different ground, as before a suburb was built."""
    grey, is_built = filler
    if rng.random() < 0.4:
        numbers = np.unique(ground.labels)[1:]
    numbers = np.setdiff1d(numbers, _mostly_under(ground.labels, is_built))
    kept = _grown((ground.labels > 0) & ~np.isin(ground.labels, numbers), int(rng.integers(1, 4)))
    kept |= shifted(kept.view(np.uint8), ground.light.direction * rng.uniform(0, 5)) > 0
    kept &= ~np.isin(ground.labels, numbers)
    opacity = 1 - cv2.GaussianBlur(kept.astype(np.float32), (0, 0), 1)
    ground.grey[:] += opacity * (grey - ground.grey)
    return numbers


def _veil(rng: Generator, ground: Ground) -> Array:
    """Lays cloud or smoke over the ground, and gives its opacity."""
    side, grain = ground.side, rng.uniform(40, 200)
    field = billows(rng, side, grain, rng.uniform(0.3, 0.6)) * rng.uniform(0.1, 1)
    opacity = np.clip(field + rng.uniform(0.3, 1.2), 0, 1)
    tone = rng.uniform(0.5, 1.4) * (1 + rng.uniform(0, 0.08) * billows(rng, side, grain / 2))
    ground.grey[:] += opacity * (tone - ground.grey)
    return opacity


def _mostly_under(labels: Array, mask: Mask) -> Array:
    """The numbers of the buildings of which a tenth or more lies under the mask."""
    sizes = np.bincount(labels.ravel())
    return np.flatnonzero(np.bincount(labels[mask], minlength=len(sizes)) > 0.1 * sizes)


def _grown(mask: Mask, pixels: int) -> Mask:
    return cv2.dilate(mask.view(np.uint8), np.ones((2 * pixels + 1,) * 2)) > 0
