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
    _grow(labels, count, roof, _MIN_CORE_PX, _RIM_PX)
    return labels


@kernel
def _grow(labels: Labels, count: int, roof: Mask, min_core: int, steps: int) -> None:
    height, width = labels.shape
    sizes = np.zeros(count, np.int64)
    queue, end = np.empty((labels.size, 2), np.int32), 0
    for y in range(height):
        for x in range(width):
            if labels[y, x]:
                sizes[labels[y, x]] += 1
                queue[end, 0], queue[end, 1] = y, x
                end += 1
    for i in range(end):
        if sizes[labels[queue[i, 0], queue[i, 1]]] < min_core:
            labels[queue[i, 0], queue[i, 1]] = 0
    start = 0
    for _ in range(steps):
        front, start = range(start, end), end
        for i in front:
            y, x = np.int64(queue[i, 0]), np.int64(queue[i, 1])
            for v, u in ((y - 1, x), (y + 1, x), (y, x - 1), (y, x + 1)):
                free = 0 <= v < height and 0 <= u < width and not labels[v, u] and roof[v, u]
                if free and labels[y, x] and end < len(queue):
                    labels[v, u] = labels[y, x]
                    queue[end, 0], queue[end, 1] = v, u
                    end += 1
