"""Cuts a small square about each building from both pictures, and lays the two over each other."""

from collections.abc import Iterator
from typing import NamedTuple

import cv2
import numpy as np
import shapely
from numpy.lib.stride_tricks import as_strided

from detector.change.align import draw, edge_directions
from detector.scan.contrast import MID_GREY
from detector.types import Array

SIDE_PX = 64
_BUILDING_PX = 46
"""A longer building is shrunk to this length."""
_SLACK_PX = 4
"""How far the second square may move to fit the first."""
_MOST_AVERAGED = 8
"""Bounds the work for an outline of any size."""


class Cutouts(NamedTuple):
    """Stacks of squares, one square for each building."""

    mask: Array
    """1 inside the outline, and 0 outside."""
    own: Array
    """The picture that the outline belongs to. Where there is none, it is the mask."""
    other: Array

    def take(self, rows: Array) -> "Cutouts":
        return Cutouts(*(stack[rows] for stack in self))


def cut_out(outlines: Array, steps: Array, own: Array | None, other: Array) -> Cutouts:
    """`steps` lead from each outline to its place in the other picture."""
    centres, scales = frames(outlines, _BUILDING_PX)
    mask = masks(outlines, centres, scales, SIDE_PX)
    first = mask if own is None else squares(own, centres, scales, SIDE_PX)
    second = squares(other, centres + steps, scales, SIDE_PX + 2 * _SLACK_PX)
    return Cutouts(mask, first, np.stack(list(_fitted(mask, first, second))))


def frames(outlines: Array, longest_px: int) -> tuple[Array, Array]:
    """Each outline's centre, and how many times it must shrink to be at most so long."""
    bounds = shapely.bounds(outlines)
    lengths = (bounds[:, 2:] - bounds[:, :2]).max(axis=1)
    return np.round((bounds[:, :2] + bounds[:, 2:]) / 2), np.maximum(lengths / longest_px, 1)


def masks(outlines: Array, centres: Array, scales: Array, side: int) -> Array:
    """Each outline drawn in a square about its centre."""
    counts = shapely.get_num_coordinates(outlines)
    origins, shrinks = np.repeat(centres, counts, axis=0), np.repeat(scales, counts)[:, None]
    tops = np.repeat(np.arange(len(outlines)) * side, counts)
    places = np.column_stack([np.zeros_like(tops), tops]) + side / 2
    stacked = shapely.transform(outlines, lambda points: (points - origins) / shrinks + places)
    canvas = draw(stacked, np.zeros((len(outlines) * side, side), np.uint8))
    return canvas.reshape(-1, side, side) * np.float32(1 / 255)


def squares(
    picture: Array, centres: Array, scales: Array, side: int, fill: float = MID_GREY
) -> Array:
    """The picture about each centre. `fill` stands for what lies beyond the picture."""
    stack = np.empty((len(centres), side, side), np.float32)
    for square, centre, scale in zip(stack, centres, scales, strict=True):
        # Shrinking in two steps averages the pixels that a warp alone would skip.
        fine = min(round(scale), _MOST_AVERAGED)
        step = scale / fine
        left, top = np.round(centre) - side / 2 * scale + (step - 1) / 2
        warped = cv2.warpAffine(
            picture,
            np.array([[step, 0, left], [0, step, top]]),
            (side * fine, side * fine),
            flags=cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP,
            borderValue=(fill,),
        )
        square[:] = cv2.resize(warped, (side, side), interpolation=cv2.INTER_AREA)
    return stack


def as_picture(stack: Array) -> Array:
    """A stack of squares as one tall picture, which OpenCV filters in one call."""
    return np.ascontiguousarray(stack).reshape(-1, stack.shape[2])


def directions(stack: Array) -> Array:
    """`edge_directions` of each square."""
    return edge_directions(as_picture(stack)).reshape(*stack.shape, 2)


def grown(mask: Array, pixels: int) -> Array:
    """Each mask grown by so many pixels, or shrunk if the number is negative."""
    change = cv2.dilate if pixels > 0 else cv2.erode
    return change(as_picture(mask), np.ones((2 * abs(pixels) + 1,) * 2)).reshape(mask.shape)


def _fitted(mask: Array, first: Array, second: Array) -> Iterator[Array]:
    """The part of each wider square whose edges best match the first's, about the building."""
    count, wide, reach = len(mask), second.shape[1], 2 * _SLACK_PX + 1
    # In rows as long as the wider square's, a shift is an offset into one flat run of numbers.
    template = np.zeros((count, SIDE_PX, wide, 2), np.float32)
    template[:, :, :SIDE_PX] = directions(first) * grown(mask, 2)[..., None]
    run, field = 2 * (SIDE_PX * wide - 2 * _SLACK_PX), directions(second)
    shifted = as_strided(field, (count, reach, reach, run), field.strides, writeable=False)
    fits = np.einsum("nr,nyxr->nyx", template.reshape(count, -1)[:, :run], shifted)
    for square, best in zip(second, fits.reshape(count, -1).argmax(axis=1), strict=True):
        top, left = divmod(best, reach)
        yield square[top : top + SIDE_PX, left : left + SIDE_PX]
