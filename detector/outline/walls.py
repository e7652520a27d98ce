"""Straight, square walls for a ragged ring.

Dynamic programming cuts the ring into the walls with the least squared error, at a fixed cost
for each. A wall runs along or across the building's own axis. It may also run at a slant, for a
higher cost, so a diagonal stays one wall and never becomes steps.
"""

import math

import numpy as np

from detector.jit import kernel, subroutine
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
        for i in range(len(outline)):
            ring_of_corner[count] = index
            count = _append(corners, count, outline[i, 0], outline[i, 1])
    return corners[:count], ring_of_corner[:count]


@subroutine
def _fit_walls(ring: Array, wall_cost: float, slant_cost: float) -> Array:
    """The corners of the best walls, or of a circle if the ring is one."""
    stride = min(len(ring) // _MAX_POINTS + 1, 6)
    points, x, y = _centred(ring, stride)
    radius = _radius_of_circle(points)
    if radius > 0:
        return _moved(_circle(radius), 0.0, x, y)
    axis = _main_axis(points)
    points = _from_a_corner(_moved(points, -axis, 0.0, 0.0))
    sums = _running_sums(points)
    # A long wall gathers more noise, and should not be broken for it.
    cuts, kinds = _cheapest_walls(sums, wall_cost * max(1.0, len(ring) / 200) / stride, slant_cost)
    correction = _axis_error(sums, cuts, kinds)
    points = _moved(points, -correction, 0.0, 0.0)
    corners = _meet(points, _running_sums(points), cuts, kinds)
    if len(corners) < 3 or not 0.8 < _area(corners) / (_area(points) + 1e-9) < 1.25:
        corners = _box(points)
    return _moved(corners, axis + correction, x, y)


@subroutine
def _append(points: Array, count: int, x: float, y: float) -> int:
    """Writes a point after the first `count`, and gives the new count."""
    points[count, 0], points[count, 1] = x, y
    return count + 1


@subroutine
def _centred(ring: Array, stride: int) -> tuple[Array, float, float]:
    """Every so many of a ring's points, measured from its centre, and that centre's x and y."""
    x = y = 0.0
    for i in range(len(ring)):
        x, y = x + ring[i, 0], y + ring[i, 1]
    x, y = x / len(ring), y / len(ring)
    points = np.empty(((len(ring) - 1) // stride + 1, 2))
    for i in range(len(points)):
        _append(points, i, ring[i * stride, 0] - x, ring[i * stride, 1] - y)
    return points, x, y


@subroutine
def _radius_of_circle(points: Array) -> float:
    """The radius of the circle on which centred points lie, or zero if there is none."""
    total = squares = 0.0
    for i in range(len(points)):
        square = points[i, 0] ** 2 + points[i, 1] ** 2
        total, squares = total + math.sqrt(square), squares + square
    radius = total / len(points)
    tolerance = _PIXEL_NOISE + _CIRCLE_TOLERANCE * radius
    is_round = squares / len(points) - radius**2 < tolerance**2
    return radius if is_round and radius > _MIN_CIRCLE_RADIUS_PX else 0.0


@subroutine
def _circle(radius: float) -> Array:
    corners = np.empty((_CIRCLE_CORNERS, 2))
    for i in range(_CIRCLE_CORNERS):
        angle = i * (2 * math.pi / _CIRCLE_CORNERS)
        _append(corners, i, math.cos(angle) * radius, math.sin(angle) * radius)
    return corners


@subroutine
def _moved(points: Array, angle: float, dx: float, dy: float) -> Array:
    """Turns points about the origin and then shifts them, in place."""
    cos, sin = math.cos(angle), math.sin(angle)
    for i in range(len(points)):
        x, y = points[i, 0], points[i, 1]
        _append(points, i, x * cos - y * sin + dx, x * sin + y * cos + dy)
    return points


@subroutine
def _main_axis(points: Array) -> float:
    """The commonest direction of the ring's chords, modulo a right angle."""
    count = len(points)
    span = max(3, count // 14)
    votes, mode = np.empty(count, np.complex128), 0j
    for i in range(count):
        j = (i + span) % count
        chord = complex(points[j, 0] - points[i, 0], points[j, 1] - points[i, 1])
        square = chord.real**2 + chord.imag**2
        doubled = chord * chord * (1 / square if square else 0.0)
        votes[i] = doubled * doubled
        mode += votes[i]
    for _ in range(4):
        heading, mode = mode.conjugate() * (1 / (abs(mode) + 1e-9)), 0j
        for vote in votes:
            mode += vote * max((vote * heading).real, 0.0) ** 4
    return math.atan2(mode.imag, mode.real) / 4


@subroutine
def _from_a_corner(points: Array) -> Array:
    """The same ring, starting at the point that is likeliest to be a corner."""
    first, farthest = 0, -1.0
    for i in range(len(points)):
        distance = abs(points[i, 0]) + abs(points[i, 1])
        if distance > farthest:
            first, farthest = i, distance
    ring = np.empty((len(points), 2))
    for i in range(len(points)):
        at = (first + i) % len(points)
        _append(ring, i, points[at, 0], points[at, 1])
    return ring


@subroutine
def _running_sums(points: Array) -> Array:
    sums = np.zeros((len(points) + 1, 5))
    for i in range(len(points)):
        x, y = points[i, 0], points[i, 1]
        for k, term in enumerate((x, y, x * x, y * y, x * y)):
            sums[i + 1, k] = sums[i, k] + term
    return sums


@subroutine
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


@subroutine
def _errors(sums: Array, start: int, stop: int, slant_extra: float) -> tuple[float, float, float]:
    """Of a run of points as each kind of wall."""
    _, _, xx, yy, xy = _scatter(sums, start, stop)
    return yy, xx, (xx + yy) / 2 - math.sqrt((xx - yy) ** 2 / 4 + xy * xy) + slant_extra


@subroutine
def _cheapest_walls(sums: Array, wall_cost: float, slant_cost: float) -> tuple[Array, Array]:
    """Where the walls start (and the last ends), and each wall's kind."""
    count = len(sums) - 1
    best = np.empty(count + 1)
    best[0], best[1] = 0.0, np.inf
    extra, worst = (slant_cost - 1) * wall_cost, 6 * wall_cost
    came_from, kind = np.zeros(count + 1, np.int64), np.zeros(count + 1, np.int64)
    for stop in range(2, count + 1):
        # Lengthening the last wall is mostly best, and rules out most starts unmeasured.
        last, best[stop] = came_from[stop - 1], np.inf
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
    cuts, kinds = np.zeros(count + 1, np.int64), np.zeros(count + 1, np.int64)
    wall, stop = count, count
    while stop > 0:  # from the last wall back, into the arrays' ends
        cuts[wall], kinds[wall] = stop, kind[stop]
        wall, stop = wall - 1, came_from[stop]
    return cuts[wall:], kinds[wall + 1 :]


@subroutine
def _axis_error(sums: Array, cuts: Array, kinds: Array) -> float:
    """The small turn that best lines up the square walls."""
    skew, spread = 0.0, 1e-9
    for wall, kind in enumerate(kinds):
        if kind != _SLANT:
            _, _, xx, yy, xy = _scatter(sums, cuts[wall], cuts[wall + 1])
            sign = 1 if kind == _ALONG else -1
            skew, spread = skew + sign * 2 * xy, spread + sign * (xx - yy)
    return math.atan2(skew, spread) / 2


@subroutine
def _line(sums: Array, cuts: Array, kinds: Array, wall: int) -> tuple[float, float, float, float]:
    """A point on a wall, and its unit direction."""
    x, y, xx, yy, xy = _scatter(sums, cuts[wall], cuts[wall + 1])
    angle = math.atan2(2 * xy, xx - yy) / 2 if kinds[wall] == _SLANT else kinds[wall] * math.pi / 2
    return x, y, math.cos(angle), math.sin(angle)


@subroutine
def _meet(points: Array, sums: Array, cuts: Array, kinds: Array) -> Array:
    """Where each wall meets the one before. Walls that do not meet nearby get a short link."""
    corners, count = np.empty((2 * len(kinds), 2)), 0
    for wall in range(len(kinds)):
        ax, ay, adx, ady = _line(sums, cuts, kinds, (wall - 1) % len(kinds))
        bx, by, bdx, bdy = _line(sums, cuts, kinds, wall)
        x = (points[cuts[wall], 0] + points[cuts[wall] - 1, 0]) / 2
        y = (points[cuts[wall], 1] + points[cuts[wall] - 1, 1]) / 2
        a, b = (x - ax) * adx + (y - ay) * ady, (x - bx) * bdx + (y - by) * bdy
        sine = adx * bdy - ady * bdx
        crossing = ((bx - ax) * bdy - (by - ay) * bdx) / sine if abs(sine) > 0.05 else np.inf
        if abs(crossing - a) < 2 + 8 * abs(sine):
            count = _append(corners, count, ax + crossing * adx, ay + crossing * ady)
        else:
            count = _append(corners, count, ax + a * adx, ay + a * ady)
            count = _append(corners, count, bx + b * bdx, by + b * bdy)
    return corners[:count]


@subroutine
def _area(corners: Array) -> float:
    twice = 0.0
    for i in range(len(corners)):
        j = (i + 1) % len(corners)
        twice += corners[i, 0] * corners[j, 1] - corners[i, 1] * corners[j, 0]
    return abs(twice) / 2


@subroutine
def _box(points: Array) -> Array:
    """The rectangle with a ring's proportions and area, for one too small to show its walls."""
    left, top, right, bottom = np.inf, np.inf, -np.inf, -np.inf
    for i in range(len(points)):
        left, right = min(left, points[i, 0]), max(right, points[i, 0])
        top, bottom = min(top, points[i, 1]), max(bottom, points[i, 1])
    scale = math.sqrt(_area(points) / ((right - left) * (bottom - top) + 1e-9))
    corners = np.empty((4, 2))
    for i, (x, y) in enumerate(((left, top), (right, top), (right, bottom), (left, bottom))):
        _append(corners, i, x * scale, y * scale)
    return corners
