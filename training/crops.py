"""Random training crops, made to look like any satellite's PAN band."""

import math
from dataclasses import dataclass

import cv2
import numpy as np
from numpy.random import Generator

from detector.stretch import Stretch
from detector.types import Array, heading
from training.chips import RENDERED, Chip, group

CROP_PX = 160
PIXEL_M = 0.5
_SUNLESS_SHARE = 0.25
_CROWDED_SHARE = 0.2
_OVERGROWN_SHARE = 0.3

# By place and not by area, which would make it all Boston. Other places weigh _OTHER_SHARE.
_SHARES = {
    "boston": 22, "austin": 17, "vegas": 14, "atlanta": 9, "atlanta-oblique": 1.5, "rio": 8,
    "banepa": 4, "tartu": 2.5, "khartoum": 2.5, "nairobi": 2, "kampala": 2.5, "zanzibar": 2.5,
    "dubai": 2.5, "paris": 1.5, "shanghai": 1.2, "catanduanes": 1.3, RENDERED: 4.5,
}  # fmt: skip
_OTHER_SHARE = 10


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

    def batch(self, rng: Generator, size: int, *, hard: bool) -> list[Array]:
        """Stacked grey, shadow steps, targets (roof, core) and the weight of each pixel.

        Hard crops have roofs under branches, and weigh small buildings more.
        """
        picks = rng.choice(len(self._sources), size, p=self._chances)
        crops = [_crop(rng, self._sources[pick], hard) for pick in picks]
        return [np.stack(part).astype(np.float32) for part in zip(*crops, strict=True)]


def _source(chip: Chip) -> _Source:
    valid = chip.valid
    return _Source(chip, valid.view(np.uint8), chip.stretch(chip.grey[valid]))


def _crop(rng: Generator, source: _Source, hard: bool) -> tuple[Array, Array, Array, Array]:
    chip = source.chip
    linear = _turn_and_zoom(rng, chip)
    image, valid, labels = _cut(rng, source, linear)
    if chip.pixel_m <= PIXEL_M and chip.place != RENDERED and rng.random() < _CROWDED_SHARE:
        for _ in range(rng.integers(1, 4)):
            extra_image, _, extra_labels = _cut(rng, source, linear)
            _crowd(rng, image, labels, extra_image, extra_labels * valid)
    if hard and chip.place != RENDERED and rng.random() < _OVERGROWN_SHARE:
        extra_image, extra_valid, extra_labels = _cut(rng, source, linear)
        _overgrow(rng, image, extra_image, extra_valid & (extra_labels == 0))
    span = source.stretch.white - source.stretch.black
    stretch = Stretch(
        source.stretch.black + span * rng.uniform(-0.12, 0.05),
        source.stretch.white + span * rng.triangular(-0.2, 0, 0.7),
    )
    grey = stretch.apply(sensor(rng, panchromatic(rng, image), span), valid)
    grey[valid] **= math.exp(rng.uniform(-0.35, 0.45))
    shadow = np.zeros(2)
    if chip.shadow_azimuth is not None and rng.random() > _SUNLESS_SHARE:
        shadow = linear @ heading(chip.shadow_azimuth + rng.normal(0, 10))
        shadow /= np.hypot(*shadow)
    return grey[None], shadow, *_targets(labels, 0.8 if hard else 0.5, 8 if hard else 3)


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


def _overgrow(rng: Generator, image: Array, extra: Array, is_ground: Array) -> None:
    """Veil patches of a crop with other ground, as bare trees do, and streak it with shade."""

    def patches(across: float, down: float) -> Array:
        noise = rng.standard_normal((int(down), int(across)), np.float32)
        field = cv2.resize(noise, (CROP_PX, CROP_PX), interpolation=cv2.INTER_CUBIC)
        return np.clip((field - rng.uniform(0, 0.8)) * 2, 0, 1)

    clear = cv2.blur(
        cv2.erode(is_ground.view(np.uint8), np.ones((5, 5))).astype(np.float32), (3, 3)
    )
    veil = patches(*[rng.uniform(8, 20)] * 2) * clear * rng.uniform(0.4, 0.9)
    shade = patches(*rng.permutation([rng.uniform(4, 12), rng.uniform(10, 50)])) * rng.uniform(
        0, 0.6
    )
    bands = np.atleast_3d(image)
    bands += veil[..., None] * (np.atleast_3d(extra) - bands)
    bands *= 1 - shade[..., None]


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
    """Blur, sharpening, haze and noise."""
    if rng.random() < 0.55:
        grey = cv2.GaussianBlur(grey, (0, 0), rng.uniform(0.4, 1.2), sigmaY=rng.uniform(0.4, 1.2))
    if rng.random() < 0.3:
        grey = grey + rng.uniform(0.3, 1.5) * (grey - cv2.GaussianBlur(grey, (0, 0), 1.3))
    if rng.random() < 0.3:
        haze = rng.normal(1, 0.12, (4, 4)).astype(np.float32)
        grey = grey * cv2.resize(haze, grey.shape[::-1], interpolation=cv2.INTER_CUBIC)
    noise = rng.standard_normal(grey.shape, np.float32)
    noise = cv2.GaussianBlur(noise, (0, 0), rng.uniform(0.3, 0.9))
    return grey + noise * span * rng.triangular(0, 0, 0.05)


def _targets(labels: Array, power: float, most: float) -> tuple[Array, Array]:
    """Roof and core masks, and weights that favour small roofs and the gaps between neighbours.

    The score counts buildings, not pixels: a shed matters as much as a hall.
    """
    roof, near = labels > 0, np.ones((5, 5))
    highest = cv2.dilate(labels, near)
    lowest = cv2.erode(np.where(roof, labels, np.iinfo(np.uint16).max).astype(np.uint16), near)
    between = lowest < highest
    core = (cv2.erode(roof.view(np.uint8), np.ones((3, 3))) > 0) & ~between
    emphasis = np.clip((700 / np.maximum(np.bincount(labels.ravel()), 1)) ** power, 1, most)
    emphasis[0] = 1
    return np.stack([roof, core]), (emphasis[highest] + 2 * between)[None]
