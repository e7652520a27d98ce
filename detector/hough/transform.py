"""The Hough transform, for the shadow side in step 3 and the walls in step 5."""

import numpy as np

from detector.jit import kernel
from detector.types import Array

ANGLES = 180
"""One a degree. A line is `x cos(angle) + y sin(angle) = distance`."""
COSINES, SINES = np.cos(np.radians(np.arange(ANGLES))), np.sin(np.radians(np.arange(ANGLES)))


def hough(points: Array) -> tuple[Array, int]:
    """How many (x, y) points lie on each line, by angle and distance; and the first distance."""
    reach = int(np.ceil(np.hypot(*np.abs(points).max(axis=0, initial=0))))
    return _vote(points.astype(np.float64), COSINES, SINES, reach), -reach


def thick_votes(votes: Array) -> Array:
    """Count the points within a pixel of each line, as a slanted wall is a staircase."""
    thick = votes.copy()
    thick[:, 1:] += votes[:, :-1]
    thick[:, :-1] += votes[:, 1:]
    return thick


@kernel
def _vote(points: Array, cosines: Array, sines: Array, reach: int) -> Array:
    votes = np.zeros((len(cosines), 2 * reach + 1), np.int32)
    for angle in range(len(cosines)):
        for point in range(len(points)):
            distance = points[point, 0] * cosines[angle] + points[point, 1] * sines[angle]
            votes[angle, int(distance + reach + 0.5)] += 1
    return votes
