"""The renderer's core: a height field, the shadows that it casts, and its look from off nadir."""

import math
from typing import NamedTuple

import numpy as np

from detector.jit import kernel
from detector.town.light import Light
from detector.types import Array, Grey

_SHADOW_BIAS = 0.6
"""In cells. It keeps a slope from shading itself."""
_LEAST_WALL = 3.0
"""In cells. A smaller drop is part of a sloping roof."""


class Surface(NamedTuple):
    """Things on level ground, seen from straight above on a grid of fine cells."""

    height: Grey
    """In cells."""
    tone: Grey
    opacity: Grey
    number: Grey
    """Of the building whose roof this is, or zero."""

    @classmethod
    def empty(cls, side: int) -> "Surface":
        return cls(*np.zeros((4, side, side), np.float32))


class Walls(NamedTuple):
    tone: float
    glazing: float = 0.0
    """How much darker the band of windows in each storey is."""
    storey: float = 12.0
    """In cells."""


def photograph(surface: Surface, light: Light, walls: Walls) -> tuple[Surface, Grey]:
    """The surface as the satellite sees it, and the share of full light that each cell gets."""
    ceiling = _shadow_ceiling(surface.height, *map(float, light.shadow))
    seen = Surface(*(layer * (surface.height == 0) for layer in surface))
    shaded = ceiling > 0
    _project(surface, ceiling, light.lean.astype(float), walls, seen, shaded)
    return seen, np.where(shaded, np.float32(light.ambient), np.float32(1))


@kernel
def _shadow_ceiling(height: Grey, dx: float, dy: float) -> Grey:
    """The height under which each cell is in shade, swept away from the sun along digital lines."""
    ceiling, side, major = height.copy(), len(height), max(abs(dx), abs(dy))
    lines = np.arange(side + 1)
    across, down = _steps(lines * dx / major), _steps(lines * dy / major)
    for i in range(side):
        y = i if dy >= 0 else side - 1 - i
        for j in range(side):
            x, along = j if dx >= 0 else side - 1 - j, j if abs(dx) > abs(dy) else i
            row, column = y - down[along], x - across[along]
            if 0 <= row < side and 0 <= column < side:
                ceiling[y, x] = max(ceiling[y, x], ceiling[row, column] - 1 / major)
    return ceiling


@kernel
def _steps(line: Array) -> Array:
    whole = np.floor(line + 0.5).astype(np.int64)
    return whole[1:] - whole[:-1]


@kernel
def _project(
    surface: Surface, ceiling: Grey, lean: Array, walls: Walls, seen: Surface, shaded: Array
) -> None:
    """Draw each raised cell's wall and top along the lean. What is higher hides what is lower."""
    (height, tone, opacity, number), (dx, dy) = surface, lean
    last, major = len(height) - 1, max(abs(dx), abs(dy), 1e-6)
    back_x, back_y = int(math.copysign(1, dx)), int(math.copysign(1, dy))
    for y, x in np.ndindex(last + 1, last + 1):
        top = height[y, x]
        if top == 0:
            continue
        row, column = min(max(y - back_y, 0), last), min(max(x - back_x, 0), last)
        foot = float(min(height[row, x], height[y, column], height[row, column], top))
        shade_top = ceiling[row, x] if height[row, x] < height[y, column] else ceiling[y, column]
        # A wall between two levels of one roof belongs to that building's outline.
        is_inner = number[row, x] == number[y, column] == number[row, column] == number[y, x]
        steps = round(top * major)
        for step in range(round(foot * major), steps + 1):
            v, u = y + round(step * dy / major), x + round(step * dx / major)
            z = top if step == steps else step / major
            if not (0 <= v <= last and 0 <= u <= last) or z < seen.height[v, u]:
                continue
            seen.height[v, u], seen.opacity[v, u] = z, opacity[y, x]
            if step == steps or top - foot < _LEAST_WALL:
                seen.tone[v, u], seen.number[v, u] = tone[y, x], number[y, x]
                shaded[v, u] = ceiling[y, x] > top + _SHADOW_BIAS
            else:
                seen.tone[v, u] = walls.tone * (1 - walls.glazing * (z / walls.storey % 1 > 0.5))
                seen.number[v, u], shaded[v, u] = (
                    number[y, x] * is_inner,
                    shade_top > z + _SHADOW_BIAS,
                )
