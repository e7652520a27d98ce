"""Step 5: the straight lines among a candidate's edges."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from detector.hough.transform import ANGLES, COSINES, SINES, hough, thick_votes
from detector.jit import kernel
from detector.types import Array

LEAST_TURN = 30
"""Degrees between a further long line and every line found before it."""
FURTHER_LINES = 2
MOST_PARALLELS = 12
_APART_PX = 4


class Line(NamedTuple):
    """`x cos(angle) + y sin(angle) = distance`, with the angle in whole degrees."""

    angle: int
    distance: float


def line_sets(points: Array, shortest_px: float) -> Iterator[list[Line]]:
    """Ever larger sets of lines, to be tried until one closes a polygon (section 4, 1 to 7).

    The first is the dominant line with all that are parallel or square to it. Each further set adds
    the longest line at a new angle, with its parallels.
    """
    votes, first_distance = hough(points)
    thick = thick_votes(votes)
    # Thick votes tie over a few degrees, and thin ones tell those apart.
    strength = (thick + votes).max(axis=1) * (thick.max(axis=1) >= shortest_px)
    lines: list[Line] = []
    for _ in range(1 + FURTHER_LINES):
        if not strength.any():
            return
        longest = int(strength.argmax())
        for angle in [longest] if lines else [longest, (longest + ANGLES // 2) % ANGLES]:
            distances = _peaks(votes[angle], thick[angle], shortest_px) + first_distance
            lines += [Line(angle, distance) for distance in distances]
            if len(distances):
                strength[np.arange(angle - LEAST_TURN, angle + LEAST_TURN + 1) % ANGLES] = 0
        yield list(lines)


def ends(lines: list[Line], reach: float) -> Array:
    """Two points on each line, `reach` to either side of where it is nearest to the origin."""
    angles = [line.angle for line in lines]
    normals = np.stack([COSINES[angles], SINES[angles]], axis=1)
    middles = normals * np.array([[line.distance] for line in lines])
    along = reach * normals[:, ::-1] * (-1, 1)
    return np.stack([middles - along, middles + along], axis=1)


@kernel
def _peaks(votes: Array, thick: Array, shortest_px: float) -> Array:
    """Where one angle's votes peak, to a fraction of a pixel, the strongest first."""
    free = thick.copy()
    peaks: list[float] = []
    while free.max() >= shortest_px and len(peaks) < MOST_PARALLELS:
        peak = int(free.argmax())
        near = np.arange(max(peak - 1, 0), min(peak + 2, len(votes)))
        weights = votes[near] - votes[near].min() + 1e-6  # Walls that cross it vote evenly.
        peaks.append((weights * near).sum() / weights.sum())
        free[max(peak - _APART_PX, 0) : peak + _APART_PX + 1] = 0
    return np.array(peaks)
