"""Random training crops: real ground with scenery painted on it, as some satellite sees it."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from detector.town.light import Light
from detector.town.scenery.ground import Ground
from detector.training.data.chips import RENDERED, Chip, group
from detector.training.data.cutting import PIXEL_M, crowd, cut, turn_and_zoom
from detector.training.data.scenery import Painter, choose_painters, needs_room
from detector.training.data.sensor import degraded, local_contrast, panchromatic
from detector.types import Array, Grey, Mask, heading

_SUNLESS_SHARE = 0.2
_CROWDED_SHARE = 0.2
_EMPTY_ROOF_SHARE = 0.01
_HOUSE_M2, _MOST_HOUSES = 200, 6
"""A large building counts as several houses when chips are drawn."""

# By place and not by area, which would make it all Boston.
_SHARES = {
    "boston": 25, "austin": 17, "vegas": 16, "atlanta": 6, "atlanta-oblique": 0.7, "rio": 4.5,
    "banepa": 3, "tartu": 2.5, "khartoum": 3.5, "nairobi": 1.3, "kampala": 1.7, "zanzibar": 2.3,
    "dubai": 2.5, "paris": 2.2, "shanghai": 2, "catanduanes": 0.8, RENDERED: 3,
    "bare-harbor": 1.4, "bare-parkinglot": 0.8, "bare-forest": 0.8, "bare-chaparral": 0.8,
    "bare-freeway": 0.9,
}  # fmt: skip
_BARE_SHARE = 0.5
_OTHER_SHARE = 10
_SLACK_PX = {"boston": 3, "rio": 4, "tartu": 5, "atlanta": 3, "atlanta-oblique": 6, "dubai": 3}
"""How far a place's labels may lie off its roofs."""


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
    grey: Grey
    shadow: Array
    """The unit (x, y) step away from the sun, or zero if the network is not told."""
    labels: Array
    slack_px: int
    roof_heights: Grey
    """In pixels, and zero but on painted roofs."""
    light: Light


class Crops:
    def __init__(self, chips: list[Chip], mix: Mix = TOWN) -> None:
        self._mix = mix
        places = group(lambda chip: chip.place, chips).values()
        self._chips = [chip for members in places for chip in members]
        chances = np.concatenate([_chances(members) for members in places])
        donors = chances * [_can_donate(chip) for chip in self._chips]
        self._donor_chances = donors / donors.sum() if donors.any() else None
        chances[[_is_empty(chip) for chip in self._chips]] *= mix.empty_weight
        self._chances = chances / chances.sum()

    def batch(self, rng: Generator, size: int) -> list[Crop]:
        picks = rng.choice(len(self._chips), size, p=self._chances)
        return [_crop(rng, self._chips[pick], self._donor(rng), self._mix) for pick in picks]

    def _donor(self, rng: Generator) -> Chip | None:
        if rng.random() > self._mix.transplanted_share or self._donor_chances is None:
            return None
        return self._chips[rng.choice(len(self._chips), p=self._donor_chances)]


def _chances(members: list[Chip]) -> Array:
    """Within a place, towns come before fields, though fields teach what is not a building."""
    houses = [np.clip(chip.building_areas / _HOUSE_M2, 1, _MOST_HOUSES).sum() for chip in members]
    interest = np.sqrt(np.add(houses, 4))
    share = _SHARES.get(members[0].place, _BARE_SHARE if members[0].is_bare else _OTHER_SHARE)
    return interest / interest.sum() * share


def _is_empty(chip: Chip) -> bool:
    return bool(np.count_nonzero(chip.labels) < _EMPTY_ROOF_SHARE * chip.labels.size)


def _can_donate(chip: Chip) -> bool:
    is_exact = chip.pixel_m <= PIXEL_M and chip.place not in (*_SLACK_PX, RENDERED)
    return is_exact and chip.shadow_azimuth is not None and bool(chip.labels.any())


def _crop(rng: Generator, chip: Chip, donor: Chip | None, mix: Mix) -> Crop:
    linear = turn_and_zoom(rng, chip)
    painters = [] if chip.place == RENDERED else choose_painters(rng)
    image, valid, labels = _site(rng, chip, linear, painters)
    azimuth = rng.uniform(0, 360) if chip.shadow_azimuth is None else chip.shadow_azimuth
    light = Light.draw(rng, _direction(linear, azimuth))
    ground = Ground(chip.exposed(panchromatic(rng, image)), labels, valid, light)
    if donor:
        _transplant(rng, donor, ground, mix.transplanted_houses)
    for paint in painters:
        paint(rng, ground)
    grey = local_contrast(rng, degraded(rng, ground.grey), valid)
    # Bare chips get a made-up sun, or the network would reject boats only when it is told none.
    is_told = (chip.shadow_azimuth is not None or chip.is_bare) and rng.random() > _SUNLESS_SHARE
    shadow = _direction(linear, azimuth + rng.normal(0, 10)) * is_told
    heights, slack_px = ground.roof_heights * (labels > 0), _SLACK_PX.get(chip.place, 0)
    return Crop(grey, shadow.astype(np.float32), labels, slack_px, heights, light)


def _site(
    rng: Generator, chip: Chip, linear: Array, painters: list[Painter]
) -> tuple[Array, Mask, Array]:
    """The freest of three cuts if it is to be built on, or else one, which may be made denser."""
    if needs_room(painters):
        cuts = (cut(rng, chip, linear) for _ in range(3))
        return max(cuts, key=lambda each: np.sum(each[1] & (each[2] == 0)))
    image, valid, labels = cut(rng, chip, linear)
    if chip.place != RENDERED and chip.pixel_m <= PIXEL_M and rng.random() < _CROWDED_SHARE:
        for _ in range(rng.integers(1, 4)):
            extra_image, _, extra_labels = cut(rng, chip, linear)
            crowd(rng, image, labels, extra_image, extra_labels * valid)
    return image, valid, labels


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
