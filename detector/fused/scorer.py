"""Scores each candidate roof: measures its cues, and turns them into a confidence.

The cues are the network's logits inside the outline, its shape, and two from the papers: the
shadow beside it and the grey variance along it.
"""

import json
import math
from dataclasses import dataclass

import numpy as np
import shapely

from detector.jit import kernel, subroutine
from detector.types import Array, Grey, Labels, Tile, heading

CUES = (
    "size",
    "roof_probability",
    "core_probability",
    "touching",
    "shadow_contrast",
    "outline_igv",
    "rectangular_fit",
    "compactness",
)
_OUTSIDE_PX = 3


@dataclass(frozen=True)
class Scorer:
    """A perceptron with one hidden layer of tanh units."""

    hidden_weights: Array
    hidden_bias: Array
    output_weights: Array
    output_bias: Array

    def confidence(self, cues: Array) -> Array:
        """For each row of cues, the chance that the candidate matches a real building."""
        # einsum stays on this thread, where a matrix product would wake BLAS's pool.
        hidden = np.tanh(np.einsum("nc,ch->nh", cues, self.hidden_weights) + self.hidden_bias)
        logit = np.einsum("nh,h->n", hidden, self.output_weights) + self.output_bias
        return 1 / (1 + np.exp(-logit))

    def to_json(self) -> str:
        return json.dumps({name: weights.tolist() for name, weights in vars(self).items()})

    @classmethod
    def from_json(cls, text: str) -> "Scorer":
        return cls(**{name: np.array(weights) for name, weights in json.loads(text).items()})


def measure_cues(
    tile: Tile, logits: Array, labels: Labels, numbers: Array, polygons: Array
) -> Array:
    """A row of CUES for each numbered candidate."""
    step = (0.0, 0.0) if tile.shadow_azimuth is None else heading(tile.shadow_azimuth)
    totals = _totals(labels, labels.max() + 1, logits, tile.grey, *step)
    area, roof, core, rim, touching, shadow, igv = totals[numbers].T
    return np.column_stack(
        [
            np.log(area),
            roof / area,
            core / area,
            touching / rim,
            shadow / rim,
            np.log(igv / rim + 0.01),
            shapely.area(polygons) / shapely.area(shapely.oriented_envelope(polygons)),
            np.sqrt(area) / rim,
        ]
    )


@kernel
def _totals(labels: Labels, count: int, logits: Array, grey: Grey, dx: float, dy: float) -> Array:
    """Adds up seven sums for each label: three over its pixels, and four along its outline."""
    totals = np.zeros((count, 7))
    bottom, right = labels.shape[0] - 1, labels.shape[1] - 1
    for y in range(bottom + 1):
        for x in range(right + 1):
            label = labels[y, x]
            if not label:
                continue
            totals[label, 0] += 1
            totals[label, 1] += logits[0, y, x] / (2 + abs(logits[0, y, x]))  # a cheap sigmoid
            totals[label, 2] += logits[1, y, x] / (2 + abs(logits[1, y, x]))
            if 0 < x < right and 0 < y < bottom and _is_enclosed(labels, x, y):
                continue
            deviation = _deviation(grey, x, y)
            for u, v in ((1, 0), (-1, 0), (0, 1), (0, -1)):
                if 0 <= x + u <= right and 0 <= y + v <= bottom and labels[y + v, x + u] == label:
                    continue
                row = min(max(y + _OUTSIDE_PX * v, 0), bottom)
                column = min(max(x + _OUTSIDE_PX * u, 0), right)
                totals[label, 3] += 1
                totals[label, 4] += labels[row, column] != 0 and labels[row, column] != label
                # Round a closed outline, this is the sunny side's grey less the shadow side's.
                totals[label, 5] -= (u * dx + v * dy) * grey[row, column]
                totals[label, 6] += deviation
    return totals


@subroutine
def _is_enclosed(labels: Labels, x: int, y: int) -> bool:
    beside = labels[y, x - 1], labels[y, x + 1], labels[y - 1, x], labels[y + 1, x]
    return min(beside) == max(beside) == labels[y, x]


@subroutine
def _deviation(grey: Grey, x: int, y: int) -> float:
    """The root of the internal gray variance in a 3 x 3 window."""
    total, squares, count = 0.0, 0.0, 0
    for row in range(max(y - 1, 0), min(y + 2, grey.shape[0])):
        for column in range(max(x - 1, 0), min(x + 2, grey.shape[1])):
            total += grey[row, column]
            squares += grey[row, column] ** 2
            count += 1
    return math.sqrt(max(squares / count - (total / count) ** 2, 0.0))
