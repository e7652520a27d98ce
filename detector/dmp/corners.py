"""Step 8: the rectangle that each shadow's corner encloses."""

import math

import numpy as np

from detector.classical.regions import Regions, pack
from detector.dmp.streets import CELL_PX
from detector.jit import kernel
from detector.types import Array, heading

LEAST_CAST = 0.3
"""A wall throws no shadow to speak of if the cosine between its normal and the sun is less."""


def corner_rectangles(
    shadows: Regions, streets: Array, shadow_azimuth: float, wall_px: float, depth_px: float
) -> Regions:
    """The ground on the sun side of each shadow, square to the streets (section 2.4.1).

    A shadow is projected on the two street directions. Where a projection falls off towards the
    sun stands a wall, and two walls of at least `wall_px` make a corner. A lone wall is given a
    building `depth_px` deep. The axes turn towards the sun, so the image need not be turned.
    """
    x, y = heading(shadow_azimuth)
    pixels, starts = _rectangles(
        shadows.pixels, shadows.starts, shadows.shape, streets, (-x, -y), wall_px, depth_px
    )
    rectangles = Regions(pixels, starts, shadows.shape)
    return rectangles.where(rectangles.areas > 0)


@kernel
def _rectangles(
    pixels: Array,
    starts: Array,
    shape: tuple[int, int],
    streets: Array,
    sunward: tuple[float, float],
    wall_px: float,
    depth_px: float,
) -> tuple[Array, Array]:
    found = [np.empty(0, np.int32)]
    for shadow in range(len(starts) - 1):
        ys, xs = np.divmod(pixels[starts[shadow] : starts[shadow + 1]], shape[1])
        angle = math.radians(streets[int(ys.mean()) // CELL_PX, int(xs.mean()) // CELL_PX])
        axes = np.array([[math.cos(angle), math.sin(angle)], [-math.sin(angle), math.cos(angle)]])
        casts = axes[:, 0] * sunward[0] + axes[:, 1] * sunward[1]
        axes[casts < 0] *= -1
        us, vs = xs * axes[0, 0] + ys * axes[0, 1], xs * axes[1, 0] + ys * axes[1, 1]
        bounds = _enclosed(us, vs, np.abs(casts), wall_px, depth_px)
        found.append(_fill(axes, bounds, shape))
    return pack(found)


@kernel
def _enclosed(us: Array, vs: Array, casts: Array, wall_px: float, depth_px: float) -> Array:
    """The least and greatest u, then v, of the building; all zero if the shadow shows none."""
    u, v_start, v_stop = _wall(us, vs)
    v, u_start, u_stop = _wall(vs, us)
    if min(u_stop - u, v_stop - v) >= wall_px:
        return np.array([u, u_stop, v, v_stop])
    u_length = (u_stop - u_start) * (casts[1] >= LEAST_CAST)
    v_length = (v_stop - v_start) * (casts[0] >= LEAST_CAST)
    if max(u_length, v_length) < wall_px:
        return np.zeros(4)
    if u_length > v_length:
        return np.array([u_start, u_stop, v, v + depth_px])
    return np.array([u, u + depth_px, v_start, v_stop])


@kernel
def _wall(across: Array, along: Array) -> tuple[float, float, float]:
    """The last place where a projection is half its peak, and the shadow's two ends there."""
    origin = across.min() - 0.5
    bins = (across - origin).astype(np.int64)
    counts = np.bincount(bins)
    last = np.flatnonzero(2 * counts >= counts.max())[-1]
    beside = along[(bins <= last) & (bins >= last - 1)]
    return origin + last + 1, beside.min() - 0.5, beside.max() + 0.5


@kernel
def _fill(axes: Array, bounds: Array, shape: tuple[int, int]) -> Array:
    us, vs = bounds[np.array([0, 0, 1, 1])], bounds[np.array([2, 3, 2, 3])]
    xs, ys = us * axes[0, 0] + vs * axes[1, 0], us * axes[0, 1] + vs * axes[1, 1]
    inside = []
    for y in range(max(int(ys.min()), 0), min(int(ys.max()) + 1, shape[0])):
        for x in range(max(int(xs.min()), 0), min(int(xs.max()) + 1, shape[1])):
            u, v = x * axes[0, 0] + y * axes[0, 1], x * axes[1, 0] + y * axes[1, 1]
            if bounds[0] < u < bounds[1] and bounds[2] < v < bounds[3]:
                inside.append(np.int32(y * shape[1] + x))
    return np.array(inside)
