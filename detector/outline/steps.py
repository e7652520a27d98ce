"""Removes the steps, spikes and clipped corners that are too small for a picture to show."""

import numpy as np

from detector.jit import kernel, subroutine
from detector.types import Array

_PARALLEL_SINE = 0.35
_FEWEST_CORNERS_OF_A_CIRCLE = 16


@kernel
def without_steps(corners: Array, ring_of_corner: Array, shortest: float) -> Array:
    """Rids each ring of edges under `shortest`, shortest first. Gives the corners that are left.

    It moves corners in place, and returns a mask of those to keep. Circles stay as they are, and
    no ring falls below four corners.
    """
    is_kept, start = np.zeros(len(corners), np.bool_), 0
    for stop in range(1, len(corners) + 1):
        if stop == len(corners) or ring_of_corner[stop] != ring_of_corner[start]:
            ring = [complex(corners[at, 0], corners[at, 1]) for at in range(start, stop)]
            while _remove_shortest(ring, shortest):
                pass
            for at, corner in enumerate(ring, start):
                corners[at, 0], corners[at, 1], is_kept[at] = corner.real, corner.imag, True
            start = stop
    return is_kept


@subroutine
def _remove_shortest(ring: list[complex], shortest: float) -> bool:
    """Takes one or two corners from the ring, and says whether it did."""
    count, at, least, most = len(ring), 0, np.inf, 0.0
    for index in range(count):
        length = abs(ring[index] - ring[index - 1])
        most = max(most, length)
        if length < least:
            at, least = index, length
    is_circle = count >= _FEWEST_CORNERS_OF_A_CIRCLE and most < 1.01 * least
    if least >= shortest or count <= 4 or is_circle:
        return False
    for _ in range((at - 3) % count):  # so that the edge runs from corner 2 to corner 3
        ring.append(ring.pop(0))
    before, after = ring[2] - ring[1], ring[4] - ring[3]
    turn = after * before.conjugate()
    if abs(turn.imag) > _PARALLEL_SINE * abs(turn) or count == 5:
        ring[2] = _crossing(ring[2], before, ring[3], after, (ring[2] + ring[3]) / 2, shortest)
        ring.pop(3)
    elif turn.real > 0:
        _join_walls(ring, shortest)
    else:
        _cut_spike(ring, shortest)
    return True


@subroutine
def _join_walls(ring: list[complex], reach: float) -> None:
    """Makes one wall of the two beside a step: along the longer, and where it keeps the area."""
    before, after = ring[2] - ring[1], ring[4] - ring[3]
    share = abs(after) / (abs(before) + abs(after))
    middle = (1 - share) * (ring[1] + before / 2) + share * (ring[3] + after / 2)
    along = after if share > 0.5 else before
    for end, beyond in ((1, 0), (4, 5)):
        nearest = middle + along * ((ring[end] - middle) / along).real
        ring[end] = _crossing(middle, along, ring[end], ring[beyond] - ring[end], nearest, reach)
    del ring[2:4]


@subroutine
def _cut_spike(ring: list[complex], reach: float) -> None:
    """Cuts a spike or a slit off at the foot of its shorter side."""
    if abs(ring[2] - ring[1]) < abs(ring[4] - ring[3]):
        ring[1] = _crossing(ring[1], ring[1] - ring[0], ring[3], ring[4] - ring[3], ring[1], reach)
    else:
        ring[4] = _crossing(ring[4], ring[5] - ring[4], ring[2], ring[2] - ring[1], ring[4], reach)
    del ring[2:4]


@subroutine
def _crossing(
    first: complex, along: complex, second: complex, across: complex, near: complex, reach: float
) -> complex:
    """Where two lines cross, each given by a point and a direction, or `near` if that is far."""
    sine = (along.conjugate() * across).imag
    if sine == 0:
        return near
    point = first + along * ((second - first).conjugate() * across).imag / sine
    return point if abs(point - near) <= 1.5 * reach else near
