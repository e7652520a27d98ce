"""Straight, square walls for a ragged ring.

Dynamic programming cuts the ring into the walls with the least squared error, at a fixed cost
for each. A wall runs along or across the building's own axis. It may also run at a slant, for a
higher cost, so a diagonal stays one wall and never becomes steps.
"""

import math

import numpy as np

from detector.jit import kernel
from detector.types import Array

_ALONG, _ACROSS, _SLANT = 0, 1, 2
_MAX_POINTS = 110
_CIRCLE_CORNERS = 24
_MIN_CIRCLE_RADIUS_PX = 7.0
_CIRCLE_TOLERANCE = 0.02
_PIXEL_NOISE = 0.17


@kernel
def corners_of(
    points: Array, starts: Array, rings: Array, wall_cost: float, slant_cost: float
) -> tuple[Array, Array]:
    """The chosen rings' corners, and the ring of each. At no cost, every point is a corner."""
    corners = np.empty((2 * len(points), 2))
    ring_of_corner = np.empty(len(corners), np.int64)
    count = 0
    for index, ring in enumerate(rings):
        outline = points[starts[ring] : starts[ring + 1]]
        if wall_cost > 0:
            outline = _fit_walls(outline, wall_cost, slant_cost)
        corners[count : count + len(outline)] = outline
        ring_of_corner[count : count + len(outline)] = index
        count += len(outline)
    return corners[:count], ring_of_corner[:count]


@kernel
def _fit_walls(ring: Array, wall_cost: float, slant_cost: float) -> Array:
    """The corners of the best walls, or of a circle if the ring is one."""
    centre = np.array([ring[:, 0].mean(), ring[:, 1].mean()])
    stride = min(len(ring) // _MAX_POINTS + 1, 6)
    points = ring[::stride] - centre
    radii = np.sqrt(points[:, 0] ** 2 + points[:, 1] ** 2)
    tolerance = _PIXEL_NOISE + _CIRCLE_TOLERANCE * radii.mean()
    if radii.mean() > _MIN_CIRCLE_RADIUS_PX and radii.std() < tolerance:
        angles = np.arange(_CIRCLE_CORNERS) * (2 * np.pi / _CIRCLE_CORNERS)
        return np.column_stack((np.cos(angles), np.sin(angles))) * radii.mean() + centre
    axis = _main_axis(points)
    points = _from_a_corner(_turn(points, -axis))
    sums = _running_sums(points)
    # A long wall gathers more noise, and should not be broken for it.
    cuts, kinds = _cheapest_walls(sums, wall_cost * max(1.0, len(ring) / 200) / stride, slant_cost)
    correction = _axis_error(sums, cuts, kinds)
    points = _turn(points, -correction)
    corners = _meet(points, _running_sums(points), cuts, kinds)
    return _turn(corners, axis + correction) + centre


@kernel
def _turn(points: Array, angle: float) -> Array:
    cos, sin, x, y = math.cos(angle), math.sin(angle), points[:, 0], points[:, 1]
    return np.column_stack((x * cos - y * sin, x * sin + y * cos))


@kernel
def _main_axis(points: Array) -> float:
    """The commonest direction of the ring's chords, modulo a right angle."""
    count = len(points)
    span = max(3, count // 14)
    votes = np.zeros(count, np.complex128)
    for i in range(count):
        j = (i + span) % count
        chord = complex(points[j, 0] - points[i, 0], points[j, 1] - points[i, 1])
        if chord != 0:
            doubled = chord * chord * (1 / (chord.real**2 + chord.imag**2))
            votes[i] = doubled * doubled
    mode = votes.sum()
    for _ in range(4):
        heading, mode = mode.conjugate() / (abs(mode) + 1e-9), 0j
        for vote in votes:
            mode += vote * max((vote * heading).real, 0.0) ** 4
    return math.atan2(mode.imag, mode.real) / 4


@kernel
def _from_a_corner(points: Array) -> Array:
    first = np.argmax(np.abs(points[:, 0]) + np.abs(points[:, 1]))
    return np.concatenate((points[first:], points[:first]))


@kernel
def _running_sums(points: Array) -> Array:
    sums = np.zeros((len(points) + 1, 5))
    for i in range(len(points)):
        x, y = points[i, 0], points[i, 1]
        for k, term in enumerate((x, y, x * x, y * y, x * y)):
            sums[i + 1, k] = sums[i, k] + term
    return sums


@kernel
def _scatter(sums: Array, start: int, stop: int) -> tuple[float, float, float, float, float]:
    """The mean (x, y) of a run of points, and its scatter xx, yy and xy."""
    x, y = sums[stop, 0] - sums[start, 0], sums[stop, 1] - sums[start, 1]
    share = 1.0 / (stop - start)
    return (
        x * share,
        y * share,
        sums[stop, 2] - sums[start, 2] - x * x * share,
        sums[stop, 3] - sums[start, 3] - y * y * share,
        sums[stop, 4] - sums[start, 4] - x * y * share,
    )


@kernel
def _errors(sums: Array, start: int, stop: int, slant_extra: float) -> tuple[float, float, float]:
    """Of a run of points as each kind of wall."""
    _, _, xx, yy, xy = _scatter(sums, start, stop)
    return yy, xx, (xx + yy) / 2 - math.sqrt((xx - yy) ** 2 / 4 + xy * xy) + slant_extra


@kernel
def _cheapest_walls(sums: Array, wall_cost: float, slant_cost: float) -> tuple[Array, Array]:
    """Where the walls start (and the last ends), and each wall's kind."""
    count = len(sums) - 1
    best = np.full(count + 1, np.inf)
    best[0] = 0.0
    extra, worst = (slant_cost - 1) * wall_cost, 6 * wall_cost
    came_from, kind = np.zeros(count + 1, np.int64), np.zeros(count + 1, np.int64)
    for stop in range(2, count + 1):
        # Lengthening the last wall is mostly best, and rules out most starts unmeasured.
        last = came_from[stop - 1]
        longer = _errors(sums, last, stop, extra)
        fits = longer[_SLANT] - extra <= worst
        error = max(min(longer), 0.0)  # that of a straight run may be rounded to under zero
        bound = best[last] + error + wall_cost if fits else np.inf
        for start in range(stop - 2, -1, -1):
            if best[start] + wall_cost > bound:
                continue
            errors = _errors(sums, start, stop, extra)
            if errors[_SLANT] - extra > worst:  # longer runs only fit worse
                break
            for option, error in enumerate(errors):
                if best[start] + error + wall_cost < best[stop]:
                    best[stop] = best[start] + error + wall_cost
                    came_from[stop], kind[stop] = start, option
    ends = [count]
    while ends[-1] > 0:
        ends.append(came_from[ends[-1]])
    cuts = np.array(ends[::-1])
    return cuts, kind[cuts[1:]]


@kernel
def _axis_error(sums: Array, cuts: Array, kinds: Array) -> float:
    """The small turn that best lines up the square walls."""
    skew, spread = 0.0, 1e-9
    for wall, kind in enumerate(kinds):
        if kind != _SLANT:
            _, _, xx, yy, xy = _scatter(sums, cuts[wall], cuts[wall + 1])
            sign = 1 if kind == _ALONG else -1
            skew, spread = skew + sign * 2 * xy, spread + sign * (xx - yy)
    return math.atan2(skew, spread) / 2


@kernel
def _line(sums: Array, cuts: Array, kinds: Array, wall: int) -> tuple[float, float, float, float]:
    """A point on a wall, and its unit direction."""
    x, y, xx, yy, xy = _scatter(sums, cuts[wall], cuts[wall + 1])
    angle = math.atan2(2 * xy, xx - yy) / 2 if kinds[wall] == _SLANT else kinds[wall] * math.pi / 2
    return x, y, math.cos(angle), math.sin(angle)


@kernel
def _meet(points: Array, sums: Array, cuts: Array, kinds: Array) -> Array:
    """Where each wall meets the one before. Walls that do not meet nearby get a short link."""
    corners, count = np.empty((2 * len(kinds), 2)), 0
    for wall in range(len(kinds)):
        ax, ay, adx, ady = _line(sums, cuts, kinds, (wall - 1) % len(kinds))
        bx, by, bdx, bdy = _line(sums, cuts, kinds, wall)
        joint = (points[cuts[wall]] + points[cuts[wall] - 1]) / 2
        a = (joint[0] - ax) * adx + (joint[1] - ay) * ady
        b = (joint[0] - bx) * bdx + (joint[1] - by) * bdy
        sine = adx * bdy - ady * bdx
        crossing = ((bx - ax) * bdy - (by - ay) * bdx) / sine if abs(sine) > 0.05 else np.inf
        if abs(crossing - a) < 2 + 8 * abs(sine):
            corners[count] = ax + crossing * adx, ay + crossing * ady
            count += 1
        else:
            corners[count] = ax + a * adx, ay + a * ady
            corners[count + 1] = bx + b * bdx, by + b * bdy
            count += 2
    if count < 3 or not 0.8 < _area(corners[:count]) / (_area(points) + 1e-9) < 1.25:
        return _box(points)
    return corners[:count]


@kernel
def _area(corners: Array) -> float:
    x, y = corners[:, 0], corners[:, 1]
    return abs((x * np.roll(y, -1) - y * np.roll(x, -1)).sum()) / 2


@kernel
def _box(points: Array) -> Array:
    """The rectangle with a ring's proportions and area, for one too small to show its walls."""
    left, right = points[:, 0].min(), points[:, 0].max()
    top, bottom = points[:, 1].min(), points[:, 1].max()
    corners = np.array([[left, top], [right, top], [right, bottom], [left, bottom]])
    return corners * math.sqrt(_area(points) / (_area(corners) + 1e-9))
