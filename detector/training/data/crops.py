"""Random training crops: real ground with scenery painted on it, as some satellite sees it."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from detector.town.light import Light
from detector.town.scenery.ground import Ground
from detector.training.data.chips import Chip, group
from detector.training.data.cutting import (
    PIXEL_M,
    crowd,
    cut,
    cut_at,
    cut_mask,
    placement,
    turn_and_zoom,
)
from detector.training.data.scenery import Painter, choose_painters, needs_room
from detector.training.data.sensor import coarsened, degraded, local_contrast, panchromatic
from detector.types import Array, Grey, Mask, heading

_SUNLESS_SHARE = 0.2
_CROWDED_SHARE = 0.2
_MARGIN_SHARE = 0.06
"""Of crops with a strip of nodata along two sides, as a scene's first tile has."""
_COARSE_SHARE, _COARSE_M = 0.15, (1.0, 2.5)
_PAIRED_SHARE = 0.5
"""Of the crops of ground that was seen twice, those that come as a pair of looks."""
_EMPTY_ROOF_SHARE = 0.01
_HOUSE_M2, _MOST_HOUSES = 200, 6
"""A large building counts as several houses when chips are drawn."""


class Mix(NamedTuple):
    empty_weight: float
    """How many times as often a chip is drawn if it has next to no roofs."""
    transplanted_share: float
    """Of crops that get buildings from another chip."""
    transplanted_houses: tuple[float, float]
    """The least and the greatest share of that chip's buildings that they get."""


TOWN, COUNTRY = Mix(1, 0.12, (0.2, 1)), Mix(25, 0.55, (0.05, 0.3))


@dataclass(frozen=True)
class Crop:
    """One example for the network: a square picture and what it should find there."""

    grey: Grey
    shadow: Array
    """The unit (x, y) step away from the sun, or zero if the network is not told."""
    labels: Array
    slack_px: int
    roof_heights: Grey
    """In pixels, and zero but on painted roofs."""
    light: Light
    sensor_m: float = PIXEL_M
    """The pixel size of the sensor that is simulated."""
    unknown: Mask | None = None
    is_second_look: bool = False
    """It shows the ground of the crop before it, at another time."""


class Crops:
    """Draws random crops from chips: by each place's share, and not by its area."""

    def __init__(self, chips: list[Chip], mix: Mix = TOWN) -> None:
        self._mix = mix
        self._looks = group(lambda chip: chip.site, chips)
        places = group(lambda chip: chip.place, chips).values()
        self._chips = [chip for members in places for chip in members]
        chances = np.concatenate([_chances(members) for members in places])
        donors = chances * [_can_donate(chip) for chip in self._chips]
        self._donor_chances = donors / donors.sum() if donors.any() else None
        chances[[_is_empty(chip) for chip in self._chips]] *= mix.empty_weight
        self._chances = chances / chances.sum()

    def batch(self, rng: Generator, size: int) -> list[Crop]:
        crops: list[Crop] = []
        while len(crops) < size:
            chip = self._chips[rng.choice(len(self._chips), p=self._chances)]
            others = [each for each in self._looks[chip.site] if each is not chip]
            if others and rng.random() < _PAIRED_SHARE:
                crops += _two_looks(rng, chip, others[rng.integers(len(others))])
            else:
                crops.append(_painted_crop(rng, chip, self._donor(rng), self._mix))
        return crops[:size]

    def _donor(self, rng: Generator) -> Chip | None:
        if rng.random() > self._mix.transplanted_share or self._donor_chances is None:
            return None
        return self._chips[rng.choice(len(self._chips), p=self._donor_chances)]


def _chances(members: list[Chip]) -> Array:
    """Divide a place's share among its chips. Those with more buildings get more of it."""
    houses = [np.clip(chip.building_areas / _HOUSE_M2, 1, _MOST_HOUSES).sum() for chip in members]
    interest = np.sqrt(np.add(houses, 4))
    return interest / interest.sum() * members[0].treatment.share


def _is_empty(chip: Chip) -> bool:
    return bool(np.count_nonzero(chip.labels) < _EMPTY_ROOF_SHARE * chip.labels.size)


def _is_exact(chip: Chip) -> bool:
    """Whether it is a real, sharp picture whose labels lie right on its roofs."""
    treatment = chip.treatment
    return chip.pixel_m <= PIXEL_M and not treatment.slack_px and not treatment.is_rendered


def _can_donate(chip: Chip) -> bool:
    return _is_exact(chip) and chip.shadow_azimuth is not None and bool(chip.labels.any())


def _painted_crop(rng: Generator, chip: Chip, donor: Chip | None, mix: Mix) -> Crop:
    linear = turn_and_zoom(rng, chip)
    is_real = not chip.treatment.is_rendered
    painters = choose_painters(rng, exact_labels=_is_exact(chip)) if is_real else []
    to_crop = _site(rng, chip, linear, painters)
    image, valid, labels = cut_at(chip, to_crop)
    if rng.random() < _MARGIN_SHARE:
        valid[: rng.integers(16)] = valid[:, : rng.integers(16)] = False
        labels *= valid
    can_be_crowded = is_real and chip.pixel_m <= PIXEL_M and chip.unknown is None
    if can_be_crowded and not needs_room(painters) and rng.random() < _CROWDED_SHARE:
        for _ in range(rng.integers(1, 4)):
            extra_image, _, extra_labels = cut(rng, chip, linear)
            crowd(rng, image, labels, extra_image, extra_labels * valid)
    ground = _ground(rng, chip, linear, image, valid, labels)
    if donor:
        _transplant(rng, donor, ground, mix.transplanted_houses)
    for paint in painters:
        paint(rng, ground)
    is_coarse = rng.random() < _COARSE_SHARE
    sensor_m = math.exp(rng.uniform(*np.log(_COARSE_M))) if is_coarse else PIXEL_M
    return _photographed(rng, chip, to_crop, ground, sensor_m)


def _two_looks(rng: Generator, *chips: Chip) -> list[Crop]:
    """Crops of the same ground at two times, with nothing painted on them."""
    linear = turn_and_zoom(rng, chips[0])
    to_crop = placement(rng, chips[0], linear)
    first, second = (
        _photographed(rng, chip, to_crop, _ground(rng, chip, linear, *cut_at(chip, to_crop)))
        for chip in chips
    )
    return [first, replace(second, is_second_look=True)]


def _site(rng: Generator, chip: Chip, linear: Array, painters: list[Painter]) -> Array:
    """Choose where to cut: at random, or at the freest of three spots if it is to be built on."""
    if not needs_room(painters):
        return placement(rng, chip, linear)
    free = chip.valid & (chip.labels == 0)
    spots = (placement(rng, chip, linear) for _ in range(3))
    return max(spots, key=lambda spot: np.count_nonzero(cut_mask(free, spot)))


def _ground(
    rng: Generator, chip: Chip, linear: Array, image: Array, valid: Mask, labels: Array
) -> Ground:
    """Turn a cut to grey, under the chip's sun or a made-up one."""
    azimuth = rng.uniform(0, 360) if chip.shadow_azimuth is None else chip.shadow_azimuth
    light = Light.draw(rng, _direction(linear, azimuth))
    return Ground(chip.exposed(panchromatic(rng, image)), labels, valid, light)


def _photographed(
    rng: Generator, chip: Chip, to_crop: Array, ground: Ground, sensor_m: float = PIXEL_M
) -> Crop:
    """The crop that a random sensor with pixels of that size takes of the ground."""
    grey = coarsened(rng, degraded(rng, ground.grey), sensor_m, chip.pixel_m)
    # Bare chips get a made-up sun, or the network would reject boats only when it is told none.
    is_told = (chip.shadow_azimuth is not None or chip.is_bare) and rng.random() > _SUNLESS_SHARE
    x, y = ground.light.direction
    shadow = np.array(heading(math.degrees(math.atan2(x, -y)) + rng.normal(0, 10)), np.float32)
    return Crop(
        grey=local_contrast(rng, grey, ground.valid),
        shadow=shadow * is_told,
        labels=ground.labels,
        slack_px=chip.treatment.slack_px,
        roof_heights=ground.roof_heights * (ground.labels > 0),
        light=ground.light,
        sensor_m=sensor_m,
        unknown=None if chip.unknown is None else cut_mask(chip.unknown, to_crop),
    )


def _transplant(rng: Generator, donor: Chip, ground: Ground, shares: tuple[float, float]) -> None:
    """Some of another chip's buildings with their shadows, so that no roof is known by its yard."""
    linear, (x, y) = turn_and_zoom(rng, donor), ground.light.direction
    u, v = _direction(linear, donor.shadow_azimuth or 0)
    image, _, labels = cut(rng, donor, np.array([[x, -y], [y, x]]) @ [[u, v], [-v, u]] @ linear)
    labels *= (rng.random(labels.max() + 1) < rng.uniform(*shares))[labels] & ground.valid
    grey = donor.exposed(panchromatic(rng, image))
    crowd(rng, ground.grey, ground.labels, grey, labels, ground.light.direction * rng.uniform(2, 7))


def _direction(linear: Array, azimuth: float) -> Array:
    step = linear @ heading(azimuth)
    return step / np.hypot(*step)
