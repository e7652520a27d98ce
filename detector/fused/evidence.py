"""What speaks for and against each candidate: the network's belief, and the papers' cues."""

import math

import cv2
import numpy as np
import shapely

from detector.jit import kernel
from detector.types import Array, Grey, Labels, Tile, heading

CUES = (
    "size",
    "roof_belief",
    "core_belief",
    "peak_belief",
    "doubt_inside",
    "belief_outside",
    "touching",
    "shadow_contrast",
    "outline_igv",
    "rectangular_fit",
    "compactness",
    "morphological_contrast",
)
_OUTSIDE_PX = 3


def weigh(tile: Tile, logits: Array, labels: Labels, numbers: Array, polygons: Array) -> Array:
    """A row of CUES for each numbered candidate."""
    step = (0.0, 0.0) if tile.shadow_azimuth is None else heading(tile.shadow_azimuth)
    dx, dy = (round(_OUTSIDE_PX * part) for part in step)
    g = cv2.resize(tile.grey, None, fx=0.25, fy=0.25, interpolation=cv2.INTER_AREA)
    k = np.ones((15, 15))
    hat = np.maximum(
        cv2.morphologyEx(g, cv2.MORPH_TOPHAT, k), cv2.morphologyEx(g, cv2.MORPH_BLACKHAT, k)
    )
    hat = cv2.resize(hat, tile.grey.shape[::-1])
    totals = _totals(labels, labels.max() + 1, logits, tile.grey, dx, dy, hat)[numbers].T
    area, roof, core, peak, inner, doubt, rim, outside, touching, shadow, igv, morph = totals
    squared_area = shapely.area(polygons)
    return np.column_stack(
        [
            np.log(area),
            roof / area,
            core / area,
            peak,
            doubt / (inner + 1),
            outside / rim,
            touching / rim,
            shadow / rim,
            np.log(igv / rim + 0.01),
            squared_area / shapely.area(shapely.oriented_envelope(polygons)),
            np.sqrt(area) / rim,
            morph / area,
        ]
    )


@kernel
def _totals(labels: Labels, count: int, logits: Array, grey: Grey, dx: int, dy: int, hat) -> Array:
    """Sums over each label's pixels, its inner pixels, and its rim."""
    totals = np.zeros((count, 12))
    for y in range(labels.shape[0]):
        for x in range(labels.shape[1]):
            label = labels[y, x]
            if not label:
                continue
            core = 1 / (1 + math.exp(-logits[1, y, x]))
            totals[label, 0] += 1
            totals[label, 1] += 1 / (1 + math.exp(-logits[0, y, x]))
            totals[label, 2] += core
            totals[label, 3] = max(totals[label, 3], logits[1, y, x])
            totals[label, 11] += hat[y, x]
            inner = True
            for u, v in ((1, 0), (-1, 0), (0, 1), (0, -1)):
                beyond = _at(labels, x + _OUTSIDE_PX * u, y + _OUTSIDE_PX * v)
                inner &= beyond == label
                if _at(labels, x + u, y + v) == label:
                    continue
                belief = _at(logits[0], x + _OUTSIDE_PX * u, y + _OUTSIDE_PX * v)
                totals[label, 6] += 1
                totals[label, 7] += 1 / (1 + math.exp(-belief))
                totals[label, 8] += beyond != 0 and beyond != label
                side = (u * dx + v * dy) / _OUTSIDE_PX
                totals[label, 9] -= side * _at(grey, x + _OUTSIDE_PX * u, y + _OUTSIDE_PX * v)
                totals[label, 10] += _spread(grey, x, y)
            totals[label, 4] += inner
            totals[label, 5] += inner * (1 - core)
    return totals


@kernel
def _at(picture: Array, x: int, y: int) -> float:
    return picture[min(max(y, 0), picture.shape[0] - 1), min(max(x, 0), picture.shape[1] - 1)]


@kernel
def _spread(grey: Grey, x: int, y: int) -> float:
    """The root of the internal gray variance in a 5 x 5 window."""
    total, squares = 0.0, 0.0
    for v in range(-2, 3):
        for u in range(-2, 3):
            value = _at(grey, x + u, y + v)
            total, squares = total + value, squares + value * value
    return math.sqrt(max(squares / 25 - (total / 25) ** 2, 0.0))
