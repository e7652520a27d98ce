"""Cutting a square from a chip at any turn and scale."""

import math

import cv2
import numpy as np
from numpy.random import Generator

from detector.scores import LARGE_M2, SMALL_M2
from detector.town.noise import shifted
from detector.training.data.chips import Chip
from detector.types import Array, Mask

CROP_PX = 192
PIXEL_M = 0.5
_SIZE = (CROP_PX, CROP_PX)
_AIMED_SHARE = 0.3
_HALF_SCALE_SHARE = 0.04


def turn_and_zoom(rng: Generator, chip: Chip) -> Array:
    """Any turn, a flip, and some zoom and squeeze."""
    smallest = -0.5 if chip.pixel_m > PIXEL_M else -0.35  # a soft chip sharpens as it shrinks
    zoom = chip.pixel_m / PIXEL_M * math.exp(rng.uniform(smallest, smallest + 0.68))
    if rng.random() < _HALF_SCALE_SHARE:
        zoom = chip.pixel_m / PIXEL_M / 2
    turn = cv2.getRotationMatrix2D((0, 0), rng.uniform(0, 360), zoom)[:, :2]
    return turn * [rng.choice([-1, 1]), math.exp(rng.normal(0, 0.06))]


def placement(rng: Generator, chip: Chip, linear: Array) -> Array:
    """The affine map from a chip to a crop about a point well inside it.

    Some crops aim at a small or a large building, since those are rare and hard to find.
    """
    extent = np.array(chip.labels.shape[::-1])
    inset = np.minimum(CROP_PX / 2 / math.hypot(*linear[:, 0]), extent / 2)
    centre = rng.uniform(inset, extent - inset)
    if rng.random() < _AIMED_SHARE:
        areas = chip.building_areas
        rare = chip.building_centres[areas < SMALL_M2 if rng.random() < 0.5 else areas > LARGE_M2]
        if len(rare):
            aim = rng.choice(rare) + rng.uniform(-0.5, 0.5, 2) * inset
            centre = np.clip(aim, inset, extent - inset)
    return np.column_stack([linear, CROP_PX / 2 - linear @ centre])


def cut(rng: Generator, chip: Chip, linear: Array) -> tuple[Array, Mask, Array]:
    """The image, validity and labels of a crop somewhere in the chip."""
    return cut_at(chip, placement(rng, chip, linear))


def cut_at(chip: Chip, to_crop: Array) -> tuple[Array, Mask, Array]:
    """The image, validity and labels of the crop that an affine map gives."""
    image = cv2.warpAffine(
        chip.image, to_crop, _SIZE, flags=cv2.INTER_CUBIC, borderMode=cv2.BORDER_REFLECT
    )
    # Bare chips are smaller than a crop. A frame of nodata would give them away.
    valid = cut_mask(chip.valid, to_crop, reflect=chip.is_bare)
    return image.astype(np.float32), valid, _warp_labels(chip.labels, to_crop) * valid


def cut_mask(mask: Mask, to_crop: Array, *, reflect: bool = False) -> Mask:
    beyond = cv2.BORDER_REFLECT if reflect else cv2.BORDER_CONSTANT
    return cv2.warpAffine(
        mask.view(np.uint8), to_crop, _SIZE, flags=cv2.INTER_NEAREST, borderMode=beyond
    ).view(bool)


def crowd(
    rng: Generator,
    image: Array,
    labels: Array,
    extra: Array,
    extra_labels: Array,
    shadow: Array | None = None,
) -> None:
    """Build more houses into a crop's gaps, since few chips have roofs that touch.

    Each brings a rim of its own ground, which reaches farther by the step `shadow`.
    """
    sizes = np.bincount(extra_labels.ravel())
    hidden = np.bincount(extra_labels[labels > 0], minlength=len(sizes))
    chosen = (hidden < 0.25 * sizes) & (sizes > 30)
    chosen[0] = False
    roofs = chosen[extra_labels] & (labels == 0)
    rim = cv2.dilate(roofs.view(np.uint8), np.ones((7, 7))).astype(np.float32)
    if shadow is not None:
        rim = np.maximum(rim, shifted(rim, shadow))
    opacity = cv2.GaussianBlur(rim, (0, 0), 1.2) * (labels == 0)
    opacity = opacity.reshape(opacity.shape + (1,) * (image.ndim - 2))
    image += opacity * (extra * rng.uniform(0.85, 1.15) - image)
    labels[roofs] = labels.max() + np.cumsum(chosen)[extra_labels[roofs]]


def _warp_labels(labels: Array, to_crop: Array) -> Array:
    """Nearest neighbours would teach staircase walls, so the roof mask is interpolated."""
    numbers = cv2.warpAffine(labels, to_crop, _SIZE, flags=cv2.INTER_NEAREST)
    roof = cv2.warpAffine((labels > 0).view(np.uint8) * np.uint8(255), to_crop, _SIZE) > 127
    return np.where(numbers > 0, numbers, cv2.dilate(numbers, np.ones((3, 3)))) * roof
