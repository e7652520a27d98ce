"""From the network's two maps to separate roofs."""

import cv2
import numpy as np

from detector.jit import kernel
from detector.types import Array, Labels, Mask

# Lenient, since logits are lower on unfamiliar imagery and the scorer drops weak candidates.
_ROOF_LOGIT = -0.8
_CORE_LOGIT = -0.3
_MIN_CORE_PX = 4
_RIM_PX = 4


def separate_roofs(logits: Array, valid: Mask) -> Labels:
    """Number the cores, and grow each over its own rim, so that neighbours meet but never merge."""
    roof = (logits[0] > _ROOF_LOGIT) & valid
    cores = (logits[1] > _CORE_LOGIT) & roof
    count, labels = cv2.connectedComponents(cores.view(np.uint8), connectivity=4)
    _grow(labels, _rims(labels.ravel(), np.flatnonzero(roof), count))
    return labels


@kernel
def _rims(labels: Array, pixels: Array, count: int) -> Array:
    """Clears the cores that are mere specks, and gives those of the pixels that are in no core."""
    sizes = np.zeros(count, np.int64)
    for pixel in pixels:
        sizes[labels[pixel]] += 1
    sizes[0] = left = 0
    for pixel in pixels:
        if sizes[labels[pixel]] < _MIN_CORE_PX:
            labels[pixel], pixels[left] = 0, pixel
            left += 1
    return pixels[:left]


@kernel
def _grow(labels: Labels, pixels: Array) -> None:
    """In each round, the unnumbered among these flat indices take a neighbour's number."""
    flat, width = labels.ravel(), labels.shape[1]
    taken = np.empty(len(pixels), np.int32)
    for _ in range(_RIM_PX):
        for index, pixel in enumerate(pixels):
            x = pixel % width
            above = flat[pixel - width if pixel >= width else pixel]
            below = flat[pixel + width if pixel + width < len(flat) else pixel]
            left, right = flat[pixel - (x > 0)], flat[pixel + (x < width - 1)]
            taken[index] = above or left or right or below
        waiting = 0
        for index, pixel in enumerate(pixels):
            flat[pixel], pixels[waiting] = taken[index], pixel
            waiting += taken[index] == 0
        pixels = pixels[:waiting]
