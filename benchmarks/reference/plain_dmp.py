"""The heavy steps of `dmp` in plain scikit-image and scipy: oracles and yardsticks."""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage
from skimage import measure, morphology, segmentation

from detector.dmp.growing import HETEROGENEITY, LEAST_DEVIATION
from detector.types import Array, Labels

CROSS = ndimage.generate_binary_structure(2, 1)


def erode(image: Array, radius: int) -> Array:
    return morphology.erosion(image, morphology.disk(radius), mode="ignore")


def reconstruct(marker: Array, image: Array) -> Array:
    return morphology.reconstruction(marker, image, footprint=CROSS).astype(np.uint8)


def opening(image: Array, radius: int) -> Array:
    return reconstruct(erode(image, radius), image)


def closing(image: Array, radius: int) -> Array:
    dilated = morphology.dilation(image, morphology.disk(radius), mode="ignore")
    return morphology.reconstruction(dilated, image, "erosion", CROSS).astype(np.uint8)


def differential_profile(image: Array, radii: Sequence[int]) -> list[Array]:
    profiles = ([image, *(each(image, radius) for radius in radii)] for each in (opening, closing))
    return [np.abs(np.diff(np.array(profile, np.int16), axis=0)) for profile in profiles]


def smooth(image: Array, radius: int) -> Array:
    return ndimage.median_filter(closing(opening(image, radius), radius), 3, mode="nearest")


def edge_strength(image: Array) -> Array:
    slopes = (ndimage.sobel(image.astype(float), axis, mode="nearest") for axis in (0, 1))
    return np.minimum(np.hypot(*slopes) / 4, 255)


def minima(relief: Array) -> Labels:
    return measure.label(morphology.local_minima(relief, connectivity=1), connectivity=1)


def watershed(relief: Array) -> Labels:
    return segmentation.watershed(relief, minima(relief), connectivity=1)


def grow(seed: Array, segments: Labels, image: Array) -> Array:
    """With no limit on the growth."""
    roof = np.zeros(image.shape, bool)
    roof[tuple(seed.T)] = True
    numbers = np.unique(segments[segments > 0])
    heterogeneity = np.abs(ndimage.mean(image, segments, numbers) - image[roof].mean())
    heterogeneity /= max(image[roof].std(), LEAST_DEVIATION)
    alike = np.isin(segments, numbers[heterogeneity < HETEROGENEITY])
    return np.argwhere(ndimage.binary_propagation(roof, CROSS, roof | alike))
