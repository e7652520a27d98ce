"""The boundaries of all labels, in one pass."""

import numpy as np

from detector.jit import kernel, subroutine
from detector.types import Array, Labels, Mask


def follow_rings(labels: Labels) -> tuple[Array, Array, Array, Array]:
    """Walk the cracks between pixels, keeping each label on the right hand.

    Gives the middle of every crack as (x, y), where each ring starts among them (and the last
    one ends), each ring's label, and its area, which is negative for a hole.
    """
    # Room for the most that there can be. Memory that is never written to costs nothing.
    most = np.count_nonzero(labels)
    points, areas = np.empty((4 * most, 2)), np.empty(most)
    starts, owners = np.zeros(most + 1, np.int64), np.empty(most, np.int64)
    rings = _follow(labels, np.zeros(labels.shape, bool), points, starts, owners, areas)
    return points[: starts[rings]], starts[: rings + 1], owners[:rings], areas[:rings]


@kernel
def _follow(
    labels: Labels, walked: Mask, points: Array, starts: Array, owners: Array, areas: Array
) -> int:
    """Fills in the last four arrays, and gives the number of rings."""
    rings = 0
    for row in range(labels.shape[0]):
        for column in range(labels.shape[1]):
            label = labels[row, column]
            if label <= 0 or walked[row, column] or _holds(labels, column, row - 1, label):
                continue
            count, areas[rings] = _walk(labels, walked, column, row, points[starts[rings] :])
            owners[rings], starts[rings + 1] = label, starts[rings] + count
            rings += 1
    return rings


@subroutine
def _holds(labels: Labels, x: int, y: int, label: int) -> bool:
    return 0 <= y < labels.shape[0] and 0 <= x < labels.shape[1] and labels[y, x] == label


@subroutine
def _walk(labels: Labels, walked: Mask, column: int, row: int, points: Array) -> tuple[int, float]:
    """Fills in one ring, from the top of a pixel. Gives its number of points and its area."""
    label, count, area = labels[row, column], 0, 0.0
    x, y, dx, dy = column, row, 1, 0  # (dx, dy) is the heading, and (dy, -dx) points outside
    while True:
        points[count, 0], points[count, 1] = x + 0.5 + dy / 2, y + 0.5 - dx / 2
        count, area = count + 1, area + points[count, 0] * dy
        if dx == 1:
            walked[y, x] = True
        if not _holds(labels, x + dx, y + dy, label):
            dx, dy = -dy, dx
        elif _holds(labels, x + dx + dy, y + dy - dx, label):
            x, y, dx, dy = x + dx + dy, y + dy - dx, dy, -dx
        else:
            x, y = x + dx, y + dy
        if x == column and y == row and dx == 1:
            return count, area
