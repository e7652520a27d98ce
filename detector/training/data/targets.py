"""What the network should have said of a crop, and how much each pixel matters."""

import cv2
import numpy as np

from detector.jit import kernel
from detector.town.light import Light
from detector.training.data.cutting import PIXEL_M
from detector.types import Array, Grey, Mask

_MOST_EMPHASIS = 12
_SLIDE_COST = 0.006
"""The gain in mean roof probability that pays for a slide, for each squared pixel of it."""


def targets(labels: Array, sensor_m: float = PIXEL_M, unknown: Mask | None = None) -> Array:
    """Roof and core masks, and weights that favour small roofs and the gaps between neighbours.

    The score counts buildings, not pixels: a shed matters as much as a hall. Coarse pixels do
    not show a shed, so there it gets less weight. Unknown ground gets none.
    """
    roof, near = labels > 0, np.ones((5, 5))
    highest = cv2.dilate(labels, near)
    lowest = cv2.erode(np.where(roof, labels, np.iinfo(np.uint16).max).astype(np.uint16), near)
    between = lowest < highest
    core = (cv2.erode(roof.view(np.uint8), np.ones((3, 3))) > 0) & ~between
    most = max(_MOST_EMPHASIS * (PIXEL_M / sensor_m) ** 1.3, 1)
    emphasis = np.clip((700 / np.maximum(np.bincount(labels.ravel()), 1)) ** 0.8, 1, most)
    emphasis[0] = 1
    weights = emphasis[highest] + 2 * between
    if unknown is not None:
        weights[unknown & ~roof] = 0
    return np.stack([roof, core, weights], dtype=np.float32)


def relief_targets(roof_heights: Grey, light: Light, stride: int) -> Array:
    """For each cell: log(1 + its shadow's pixels), whether it is painted roof, and the lean."""
    heights = roof_heights[stride // 2 :: stride, stride // 2 :: stride]
    length = np.log1p(heights * np.hypot(*(light.shadow - light.lean)))
    return np.stack(np.broadcast_arrays(length, heights > 0, *light.lean), dtype=np.float32)


def aligned(labels: Array, roofs: Array, slack_px: int) -> Array:
    """Slide each group of touching labels onto the roofs that the network sees beneath it.

    Labels taken from a map lie a metre or two off. Taught as they are, they blur every edge.
    """
    if not slack_px:
        return labels
    _, groups, boxes, _ = cv2.connectedComponentsWithStats((labels > 0).view(np.uint8))
    return _slide(labels, groups, boxes, roofs, slack_px)


@kernel
def _slide(labels: Array, groups: Array, boxes: Array, roofs: Array, slack: int) -> Array:
    moved, last = np.zeros_like(labels), len(labels) - 1
    for group in range(1, len(boxes)):
        left, top, width, height, area = boxes[group]
        rows, columns = np.nonzero(groups[top : top + height, left : left + width] == group)
        best, down, right = -1.0, 0, 0
        for v in range(-slack, slack + 1):
            for u in range(-slack, slack + 1):
                total = 0.0
                for row, column in zip(rows, columns):  # noqa: B905 (numba has no `strict`)
                    y, x = min(max(top + row + v, 0), last), min(max(left + column + u, 0), last)
                    if groups[y, x] in (0, group):  # a shed must not slide onto its house
                        total += roofs[y, x]
                worth = total / area - _SLIDE_COST * (u * u + v * v)
                if worth > best:
                    best, down, right = worth, v, u
        for y in range(max(top - slack, 0), min(top + height + slack, last + 1)):
            for x in range(max(left - slack, 0), min(left + width + slack, last + 1)):
                source = min(max(y - down, 0), last), min(max(x - right, 0), last)
                if groups[source] == group:
                    moved[y, x] = labels[source]
    return moved
