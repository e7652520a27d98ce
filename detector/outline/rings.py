"""The boundaries of all labels, in one pass."""

import numpy as np

from detector.jit import kernel
from detector.types import Array, Labels


@kernel
def follow_rings(labels: Labels) -> tuple[Array, Array, Array, Array]:
    """Walk the cracks between pixels, keeping each label on the right hand.

    Gives the middle of every crack as (x, y), where each ring starts among them (and the last
    one ends), each ring's label, and its area, which is negative for a hole.
    """
    walked = np.zeros(labels.shape, np.bool_)
    xs, ys, areas = [0.0][:0], [0.0][:0], [0.0][:0]
    starts, owners = [0], [0][:0]
    for row in range(labels.shape[0]):
        for column in range(labels.shape[1]):
            label = labels[row, column]
            if label <= 0 or walked[row, column] or _holds(labels, column, row - 1, label):
                continue
            areas.append(_walk(labels, walked, column, row, xs, ys))
            owners.append(label)
            starts.append(len(xs))
    points = np.column_stack((np.array(xs), np.array(ys)))
    return points, np.array(starts), np.array(owners), np.array(areas)


@kernel
def _holds(labels: Labels, x: int, y: int, label: int) -> bool:
    return 0 <= y < labels.shape[0] and 0 <= x < labels.shape[1] and labels[y, x] == label


@kernel
def _walk(
    labels: Labels, walked: Array, column: int, row: int, xs: list[float], ys: list[float]
) -> float:
    """One ring, from the top of a pixel. (dx, dy) is the heading, and (dy, -dx) points outside."""
    label, area = labels[row, column], 0.0
    x, y, dx, dy = column, row, 1, 0
    while True:
        xs.append(x + 0.5 + dy / 2)
        ys.append(y + 0.5 - dx / 2)
        area += xs[-1] * dy
        if dx == 1:
            walked[y, x] = True
        if not _holds(labels, x + dx, y + dy, label):
            dx, dy = -dy, dx
        elif _holds(labels, x + dx + dy, y + dy - dx, label):
            x, y, dx, dy = x + dx + dy, y + dy - dx, dy, -dx
        else:
            x, y = x + dx, y + dy
        if x == column and y == row and dx == 1:
            return area
