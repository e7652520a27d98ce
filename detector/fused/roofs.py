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
    roof_pixels = np.flatnonzero(roof)
    _clear_specks(labels.ravel(), roof_pixels, count)
    _grow(labels, roof_pixels)
    return labels


@kernel
def _clear_specks(labels: Array, pixels: Array, count: int) -> None:
    sizes = np.zeros(count, np.int64)
    for pixel in pixels:
        sizes[labels[pixel]] += 1
    for pixel in pixels:
        if sizes[labels[pixel]] < _MIN_CORE_PX:
            labels[pixel] = 0


@kernel
def _grow(labels: Labels, pixels: Array) -> None:
    """In each round, the unnumbered among these flat indices take a neighbour's number."""
    flat, (height, width) = labels.ravel(), labels.shape
    for _ in range(_RIM_PX):
        pixels = pixels[flat[pixels] == 0]
        taken = np.empty(len(pixels), labels.dtype)
        for index, pixel in enumerate(pixels):
            y, x = divmod(pixel, width)
            above, below = labels[max(y - 1, 0), x], labels[min(y + 1, height - 1), x]
            left, right = labels[y, max(x - 1, 0)], labels[y, min(x + 1, width - 1)]
            taken[index] = above or left or right or below
        flat[pixels] = taken
