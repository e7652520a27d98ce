"""The length of a building's shadow, fitted to its whole outline.

Rays leave the shaded walls. Each votes for every length at which it passes from shade into light,
less surely once it has crossed something lit. A tree, a fence or a car spoils only its own rays.
"""

import math

import numpy as np

from detector.jit import kernel, subroutine
from detector.types import Array, Grey, Mask, Step

CUT = -1.0
"""In place of a length: the shadow runs off the tile, so a wider one may show its end."""

_RAYS = 24
_STEP_PX = 0.5
# Lengths, in steps.
_INSIDE = 10
"""A ray starts this far inside its roof."""
_EDGE = 3
"""Half the width of an edge."""
_SHORTEST = 4
_LONGEST = 800
_PATIENCE = 4.5
"""A ray's votes fall to a third for each such length of lit ground that it crosses."""

_SKYLIGHT = 0.08
_MAX_SHADOW_GREY = 0.3
_CONTRASTS = (0.06, 0.3)
"""How much brighter than shade the ground must be, and the most that is expected of it."""
_DEEP_SHADE, _BLURRED = 1.7, 12
"""Lit ground is this many times as bright as any shadow that is too long for blur to pale it."""
_CLEAR_ROOF_EDGE = 0.033
_FULL_EDGE = 0.6
"""The logarithm of the ratio of greys that gets a whole vote."""
_SLACK = 0.03
"""Rays agree if their lengths differ by this share."""
_LEAST_SUPPORT = (0.18, 0.36)
"""The share of votes needed by a short shadow, and by a long one, which meets edges by chance."""
_LONG = 60
_CLOSEST_RIVAL = 0.8
_SPENT = 0.05


@kernel
def shadow_lengths(
    grey: Grey, ground: Mask, corners: Array, starts: Array, ray: Step, shadow: Step
) -> Array:
    """Pixels along `ray` for each ring of corners; NaN if it is unclear; or CUT."""
    lengths = np.empty(len(starts) - 1)
    step, sunward = (ray[0] * _STEP_PX, ray[1] * _STEP_PX), (-shadow[0], -shadow[1])
    for index in range(len(lengths)):
        shell = corners[starts[index] : starts[index + 1]]
        origins, sunny = _origins(shell, ray, shadow), _origins(shell, sunward, sunward)
        lengths[index] = np.nan
        if len(origins) >= 3:
            light = _lit_ground(grey, sunny, sunward)
            lengths[index] = _length(grey, ground, origins, step, light)
    return lengths


@subroutine
def _origins(shell: Array, ray: Step, shadow: Step) -> Array:
    """Points spread over the walls that are in shade and that a ray leaves squarely enough."""
    widths = np.zeros(len(shell))
    for i in range(len(shell) - 1):
        dx, dy = shell[i + 1, 0] - shell[i, 0], shell[i + 1, 1] - shell[i, 1]
        facing, length = dy * ray[0] - dx * ray[1], math.hypot(dx, dy)
        shaded = dy * shadow[0] - dx * shadow[1] > 0.1 * length
        widths[i + 1] = widths[i] + (facing if shaded and facing > 0.4 * length else 0.0)
    origins, i = np.empty((min(_RAYS, int(widths[-1])), 2)), 0
    for k in range(len(origins)):
        along = widths[-1] * (k + 1) / (len(origins) + 1)
        while widths[i + 1] < along:
            i += 1
        share = (along - widths[i]) / (widths[i + 1] - widths[i])
        for axis in range(2):
            origins[k, axis] = shell[i, axis] + share * (shell[i + 1, axis] - shell[i, axis])
    return origins


@subroutine
def _length(grey: Grey, ground: Mask, origins: Array, step: Step, light: float) -> float:
    dark = _darkest(grey, origins, step)
    contrast = min(light - dark, _CONTRASTS[1])
    if dark > _MAX_SHADOW_GREY or contrast < _CONTRASTS[0]:
        return np.nan
    votes, rises, falls = np.zeros(_LONGEST), np.zeros(_LONGEST), np.zeros(2 * _INSIDE)
    profile, trust, lost, longest = np.empty(_LONGEST), np.empty(_LONGEST), 0.0, 0
    for k in range(len(origins)):
        origin = origins[k, 0], origins[k, 1]
        end = _follow(grey, origin, step, dark, contrast, profile, trust)
        _vote(profile[:end], trust, ground, origin, step, votes, rises, falls)
        lost += trust[end - 1] if math.isnan(profile[end - 1]) else 0.0
        longest = max(longest, end)
    if 3 * lost > len(origins):
        return CUT
    best = _winner(votes[: _with_slack(longest)], len(origins))
    is_faint = light + _SKYLIGHT < _DEEP_SHADE * (dark + _SKYLIGHT)
    if best < 0 or (is_faint and best > _INSIDE + _BLURRED):
        return np.nan
    length = _peak(rises, best, _EDGE + int(_SLACK * best)) - _roof_edge(falls, len(origins))
    return length * _STEP_PX if length >= _SHORTEST else np.nan


@subroutine
def _lit_ground(grey: Grey, sunny: Array, outward: Step) -> float:
    """The grey of the ground before the sunny walls. Some of it lies in other things' shade."""
    greys, count = np.empty(3 * len(sunny)), 0
    for k in range(len(sunny)):
        for away in (4, 8, 12):
            here = _sample(grey, sunny[k, 0] + away * outward[0], sunny[k, 1] + away * outward[1])
            if not math.isnan(here):
                _insert(greys, count, here)
                count += 1
    return greys[count * 3 // 4] if count else 1.0


@subroutine
def _darkest(grey: Grey, origins: Array, step: Step) -> float:
    """The median grey of the deepest shade beside the walls."""
    greys = np.empty(len(origins))
    for k in range(len(origins)):
        darkest = 1.0
        for at in range(_INSIDE):
            here = _sample(grey, origins[k, 0] + at * step[0], origins[k, 1] + at * step[1])
            darkest = min(darkest, here)
        _insert(greys, k, darkest)
    return (greys[(len(greys) - 1) // 2] + greys[len(greys) // 2]) / 2


@subroutine
def _insert(values: Array, count: int, value: float) -> None:
    """Adds a value to the first `count`, keeping them sorted."""
    while count > 0 and values[count - 1] > value:
        values[count] = values[count - 1]
        count -= 1
    values[count] = value


@subroutine
def _follow(
    grey: Grey, origin: Step, step: Step, dark: float, contrast: float,
    profile: Array, trust: Array,
) -> int:  # fmt: skip
    """Fill in a ray's greys, and the trust that it is still in shade. Gives the steps it lasts."""
    for at in range(_LONGEST):
        x, y = origin[0] + (at - _INSIDE) * step[0], origin[1] + (at - _INSIDE) * step[1]
        profile[at] = _sample(grey, x, y)
        trust[at] = 1
        if at > _INSIDE + _EDGE:
            trust[at] = trust[at - 1] * (1 - _lit(profile[at - 1], dark, contrast) / _PATIENCE)
        if math.isnan(profile[at]) or trust[at] < _SPENT:
            break
    return at + 1


@subroutine
def _lit(grey: float, dark: float, contrast: float) -> float:
    """From 0 to 1. What is well above the shade but far below the ground may be a dark lawn."""
    like_ground = 2.5 * (grey - dark) / contrast - 1
    unlike_shade = (grey + _SKYLIGHT) / (dark + _SKYLIGHT) - 1.45
    return min(max(like_ground, min(unlike_shade, 0.3), 0), 1)


@subroutine
def _vote(
    profile: Array, trust: Array, ground: Mask, origin: Step, step: Step,
    votes: Array, rises: Array, falls: Array,
) -> None:  # fmt: skip
    """Add one ray's votes, and the slopes of its greys, which place an edge more exactly."""
    own = np.zeros(_with_slack(len(profile)))
    for at in range(_EDGE, len(profile) - 2 * _EDGE - 1):
        slope = profile[at + 1] - profile[at - 1]
        if at < len(falls):
            falls[at] -= min(slope, 0)
        beyond = at - _INSIDE + _EDGE
        x, y = origin[0] + beyond * step[0], origin[1] + beyond * step[1]
        if at < _INSIDE or not ground[int(y), int(x)]:
            continue
        after = min(profile[at + _EDGE], profile[at + 2 * _EDGE])  # a fence is too thin to count
        ratio = (after + _SKYLIGHT) / (profile[at - _EDGE] + _SKYLIGHT)
        if ratio > 1:
            vote = trust[at - 1] * min(math.log(ratio) / _FULL_EDGE, 1)
            rises[at] += vote * max(slope, 0)
            slack = int(_SLACK * at)
            for near in range(at - slack, min(at + slack + 1, len(own))):
                own[near] = max(own[near], vote)
    for at, vote in enumerate(own):
        votes[at] += vote


@subroutine
def _with_slack(steps: int) -> int:
    return min(steps + int(_SLACK * steps), _LONGEST)


@subroutine
def _winner(votes: Array, rays: int) -> int:
    """The step with most votes, or -1 if they are few or a very different length has as many."""
    best = _argmax(votes, 0, len(votes))
    reach, rival = 2 * _EDGE + (best - _INSIDE) // 4, 0.0
    for at, vote in enumerate(votes):
        if abs(at - best) > reach:
            rival = max(rival, vote)
    short, long = _LEAST_SUPPORT
    needed = short + (long - short) * min((best - _INSIDE) / _LONG, 1)
    return best if votes[best] / rays >= needed and rival < _CLOSEST_RIVAL * votes[best] else -1


@subroutine
def _roof_edge(falls: Array, rays: int) -> float:
    """Where the roof gives way to shade. For a dark roof, the outline has to be believed."""
    steepest = falls[_argmax(falls, _INSIDE - 4, _INSIDE + 5)] / rays
    return _peak(falls, _INSIDE, 4) if steepest > _CLEAR_ROOF_EDGE else float(_INSIDE)


@subroutine
def _peak(slopes: Array, near: int, reach: int) -> float:
    """The centre of the steepest slope within reach of a step."""
    top, moment, total = _argmax(slopes, near - reach, near + reach + 1), 0.0, 0.0
    for at in range(max(top - _EDGE, 0), min(top + _EDGE + 1, len(slopes))):
        weight = max(slopes[at] - slopes[top] / 3, 0.0)
        moment, total = moment + at * weight, total + weight
    return moment / total


@subroutine
def _argmax(values: Array, start: int, stop: int) -> int:
    best = start
    for at in range(start, min(stop, len(values))):
        if values[at] > values[best]:
            best = at
    return best


@subroutine
def _sample(grey: Grey, x: float, y: float) -> float:
    """Bilinear, and NaN off the tile."""
    # With no early return, numba need not count references to `grey`, which takes most of the time.
    height, width = grey.shape
    column, row = min(max(int(x - 0.5), 0), width - 2), min(max(int(y - 0.5), 0), height - 2)
    right, down = x - 0.5 - column, y - 0.5 - row
    upper = grey[row, column] * (1 - right) + grey[row, column + 1] * right
    lower = grey[row + 1, column] * (1 - right) + grey[row + 1, column + 1] * right
    is_inside = (right >= 0) & (right < 1) & (down >= 0) & (down < 1)
    return upper * (1 - down) + lower * down if is_inside else np.nan
