"""From the network's two maps to separate roofs."""

import cv2
import numpy as np

from detector.jit import kernel
from detector.types import Array, Labels, Mask

# Lenient, since belief is lower on unfamiliar imagery and the scorer has the last word.
_ROOF_LOGIT = -0.8
_CORE_LOGIT = -0.3
_MIN_CORE_PX = 4
_RIM_PX = 4


def separate_roofs(logits: Array, valid: Mask) -> Labels:
    """Number the cores, and grow each over its own rim, so that neighbours meet but never merge."""
    roof = (logits[0] > _ROOF_LOGIT) & valid
    cores = (logits[1] > _CORE_LOGIT) & roof
    count, labels = cv2.connectedComponents(cores.view(np.uint8), connectivity=4)
    _grow(labels, _seeds(labels, count, _MIN_CORE_PX), roof, _RIM_PX)
    return labels


@kernel
def _seeds(labels: Labels, count: int, min_core: int) -> Array:
    """Clears the cores that are mere specks, and gives the flat indices of the others' pixels."""
    flat = labels.ravel()
    pixels, sizes = np.flatnonzero(flat), np.zeros(count, np.int64)
    for pixel in pixels:
        sizes[flat[pixel]] += 1
    kept = 0
    for pixel in pixels:
        if sizes[flat[pixel]] < min_core:
            flat[pixel] = 0
        else:
            pixels[kept] = pixel
            kept += 1
    return pixels[:kept]


@kernel
def _grow(labels: Labels, front: Array, roof: Mask, steps: int) -> None:
    height, width = labels.shape
    for _ in range(steps):
        reached, count = np.empty(4 * len(front), np.int64), 0
        for pixel in front:
            y, x = divmod(pixel, width)
            for v, u in ((y - 1, x), (y + 1, x), (y, x - 1), (y, x + 1)):
                if 0 <= v < height and 0 <= u < width and not labels[v, u] and roof[v, u]:
                    labels[v, u] = labels[y, x]
                    reached[count] = v * width + u
                    count += 1
        front = reached[:count]
