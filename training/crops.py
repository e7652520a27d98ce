"""Random training crops, made to look like any satellite's PAN band."""

import math
from dataclasses import dataclass

import cv2
import numpy as np
from numpy.random import Generator

from detector.types import Array, Grey, heading
from training.chips import RENDERED, Chip, group
from detector.town.scenery.houses import paint_houses
from detector.town.scenery.light import Light
from detector.town.scenery.trees import paint_trees
from training.stretch import Stretch

CROP_PX = 160
PIXEL_M = 0.5
_SUNLESS_SHARE = 0.25
_CROWDED_SHARE = 0.2
_BUILT_ON_SHARE = 0.3
_PLANTED_SHARE = 0.3
_USUAL_GREY = 0.38

# By place and not by area, which would make it all Boston. Other places weigh _OTHER_SHARE.
_SHARES = {
    "boston": 29, "austin": 19, "vegas": 17, "atlanta": 6, "atlanta-oblique": 0.7, "rio": 5,
    "banepa": 3, "tartu": 3, "khartoum": 1.5, "nairobi": 1.3, "kampala": 1.7, "zanzibar": 2.3,
    "dubai": 3, "paris": 1, "shanghai": 0.7, "catanduanes": 1, RENDERED: 4,
}  # fmt: skip
_OTHER_SHARE = 10
_SLACK_PX = {"boston": 3, "rio": 4, "tartu": 5, "atlanta": 3, "atlanta-oblique": 6, "dubai": 3}
"""How far a place's labels may lie off its roofs."""


@dataclass(frozen=True)
class Crop:
    grey: Grey
    shadow: Array
    """The unit (x, y) step away from the sun, or zero if the network is not told."""
    labels: Array
    slack_px: int


@dataclass(frozen=True)
class _Source:
    chip: Chip
    valid: Array
    stretch: Stretch


class Crops:
    def __init__(self, chips: list[Chip]) -> None:
        places = group(lambda chip: chip.place, chips)
        self._sources, chances = [], []
        for place, members in places.items():
            # Towns before fields, though fields teach what is not a building.
            interest = np.array([math.sqrt(len(np.unique(c.labels)) + 3) for c in members])
            chances.append(interest / interest.sum() * _SHARES.get(place, _OTHER_SHARE))
            self._sources += [_source(chip) for chip in members]
        self._chances = np.concatenate(chances) / np.concatenate(chances).sum()

    def batch(self, rng: Generator, size: int) -> list[Crop]:
        picks = rng.choice(len(self._sources), size, p=self._chances)
        return [_crop(rng, self._sources[pick]) for pick in picks]


def _source(chip: Chip) -> _Source:
    valid = chip.valid
    return _Source(chip, valid.view(np.uint8), chip.stretch(chip.grey[valid]))


def _crop(rng: Generator, source: _Source) -> Crop:
    chip, is_real = source.chip, source.chip.place != RENDERED
    linear = _turn_and_zoom(rng, chip)
    is_built_on = is_real and rng.random() < _BUILT_ON_SHARE
    cuts = [_cut(rng, source, linear) for _ in range(3 if is_built_on else 1)]
    image, valid, labels = max(cuts, key=lambda cut: np.sum(cut[1] & (cut[2] == 0)))
    if is_real and not is_built_on and chip.pixel_m <= PIXEL_M and rng.random() < _CROWDED_SHARE:
        for _ in range(rng.integers(1, 4)):
            extra_image, _, extra_labels = _cut(rng, source, linear)
            _crowd(rng, image, labels, extra_image, extra_labels * valid)
    black, white = source.stretch.black, source.stretch.white
    grey = np.maximum((panchromatic(rng, image) - black) / (white - black), 0)
    azimuth = rng.uniform(0, 360) if chip.shadow_azimuth is None else chip.shadow_azimuth
    light = Light.draw(rng, _direction(linear, azimuth))
    if is_built_on:
        paint_houses(rng, grey, labels, valid, light)
    if is_real and rng.random() < _PLANTED_SHARE:
        paint_trees(rng, grey, labels, light)
    stretch = Stretch(rng.uniform(-0.12, 0.05), rng.triangular(0.75, 1, 1.6))
    grey = stretch.apply(sensor(rng, grey, 1), valid)
    grey[valid] **= _gamma(rng, grey)
    is_told = chip.shadow_azimuth is not None and rng.random() > _SUNLESS_SHARE
    shadow = _direction(linear, azimuth + rng.normal(0, 10)) * is_told
    return Crop(grey, shadow.astype(np.float32), labels, _SLACK_PX.get(chip.place, 0))


def _gamma(rng: Generator, grey: Grey) -> float:
    """Any gamma, pulled part of the way to a usual exposure, since most chips are dark."""
    to_usual = math.log(_USUAL_GREY) / math.log(np.clip(grey.mean(), 0.1, 0.65))
    return to_usual ** rng.uniform(0, 1) * math.exp(rng.uniform(-0.35, 0.45))


def _direction(linear: Array, azimuth: float) -> Array:
    step = linear @ heading(azimuth)
    return step / np.hypot(*step)


def _turn_and_zoom(rng: Generator, chip: Chip) -> Array:
    """Any turn, a flip, and some zoom and squeeze."""
    smallest = -0.5 if chip.pixel_m > PIXEL_M else -0.35  # a soft chip sharpens as it shrinks
    zoom = chip.pixel_m / PIXEL_M * math.exp(rng.uniform(smallest, smallest + 0.62))
    turn = cv2.getRotationMatrix2D((0, 0), rng.uniform(0, 360), zoom)[:, :2]
    return turn * [rng.choice([-1, 1]), math.exp(rng.normal(0, 0.06))]


def _cut(rng: Generator, source: _Source, linear: Array) -> tuple[Array, Array, Array]:
    """The image, validity and labels about a point well inside the chip."""
    chip, size = source.chip, (CROP_PX, CROP_PX)
    extent = np.array(chip.labels.shape[::-1])
    inset = np.minimum(CROP_PX / 2 / math.hypot(*linear[:, 0]), extent / 2)
    to_crop = np.column_stack([linear, CROP_PX / 2 - linear @ rng.uniform(inset, extent - inset)])
    image = cv2.warpAffine(
        chip.image, to_crop, size, flags=cv2.INTER_CUBIC, borderMode=cv2.BORDER_REPLICATE
    )
    valid = cv2.warpAffine(source.valid, to_crop, size, flags=cv2.INTER_NEAREST) > 0
    return image.astype(np.float32), valid, _warp_labels(chip.labels, to_crop) * valid


def _crowd(rng: Generator, image: Array, labels: Array, extra: Array, extra_labels: Array) -> None:
    """Build more of the chip's houses into a crop's gaps, since few chips have roofs that touch."""
    sizes = np.bincount(extra_labels.ravel())
    hidden = np.bincount(extra_labels[labels > 0], minlength=len(sizes))
    chosen = (hidden < 0.25 * sizes) & (sizes > 30)
    chosen[0] = False
    roofs = chosen[extra_labels] & (labels == 0)
    rim = cv2.dilate(roofs.view(np.uint8), np.ones((7, 7))).astype(np.float32)
    opacity = cv2.GaussianBlur(rim, (0, 0), 1.2) * (labels == 0)
    opacity = opacity.reshape(opacity.shape + (1,) * (image.ndim - 2))
    image += opacity * (extra * rng.uniform(0.85, 1.15) - image)
    labels[roofs] = labels.max() + np.cumsum(chosen)[extra_labels[roofs]]


def _warp_labels(labels: Array, to_crop: Array) -> Array:
    """Nearest neighbours would teach staircase walls, so the roof mask is interpolated."""
    size = (CROP_PX, CROP_PX)
    numbers = cv2.warpAffine(labels, to_crop, size, flags=cv2.INTER_NEAREST)
    roof = cv2.warpAffine((labels > 0).view(np.uint8) * np.uint8(255), to_crop, size) > 127
    return np.where(numbers > 0, numbers, cv2.dilate(numbers, np.ones((3, 3)))) * roof


def panchromatic(rng: Generator, image: Array) -> Array:
    """A random blend of the bands. Plants brighten, since a PAN band takes in near infrared."""
    pixels = image.astype(np.float32)
    if image.ndim == 2:
        return pixels
    blend = rng.dirichlet([1.5, 2.5, 2.5]) * 1.3 - 0.1
    grey = pixels @ blend.astype(np.float32)
    if rng.random() < 0.55:
        excess_green = cv2.GaussianBlur(pixels @ np.array([-1, 2, -1], np.float32), (0, 0), 1)
        plants = np.clip(excess_green / (pixels.sum(axis=2) + 30) * 6, 0, 1)
        grey *= 1 + rng.uniform(0, 0.9) * plants
    return grey


def sensor(rng: Generator, grey: Array, span: float) -> Array:
    """Blur, sharpening, haze and noise. Most chips are soft already, so many crops stay crisp."""
    if rng.random() < 0.35:
        grey = cv2.GaussianBlur(grey, (0, 0), rng.uniform(0.4, 1.2), sigmaY=rng.uniform(0.4, 1.2))
    if rng.random() < 0.4:
        grey = grey + rng.uniform(0.3, 1.5) * (grey - cv2.GaussianBlur(grey, (0, 0), 1.3))
    if rng.random() < 0.3:
        haze = rng.normal(1, 0.12, (4, 4)).astype(np.float32)
        grey = grey * cv2.resize(haze, grey.shape[::-1], interpolation=cv2.INTER_CUBIC)
    noise = rng.standard_normal(grey.shape, np.float32)
    noise = cv2.GaussianBlur(noise, (0, 0), rng.uniform(0.3, 0.9))
    return grey + noise * span * 0.045 * rng.random() ** 3
