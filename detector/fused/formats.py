"""What each format of model file takes, and what it gives.

Format 1 takes the grey and gives whole maps. OpenVINO spends a sixth of its time on those two
ends, so format 2 leaves them to the kernels here.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from detector.jit import kernel, subroutine
from detector.types import Array, Grey, Step

FORMAT_KEY, FORMAT_VERSION = "rooftrace:format_version", "2"
PLANE_ZERO, PLANE_STEPS = 128, 48
"""The byte that stands for zero in a plane, and how many bytes make one."""


class Format(NamedTuple):
    inputs: Callable[[Grey, Step], dict[str, Array]]
    """From the grey and the shadow's unit step."""
    logits: Callable[[Array, int, int], Array]
    """From the first output to a copy of its maps, cut to so many rows and columns."""
    stride: int = 1
    """The input's pixels along one of the maps'."""


def _grey_inputs(grey: Grey, step: Step) -> dict[str, Array]:
    return {"grey": grey[None, None], "shadow": np.array([step], np.float32)}


def plane_inputs(grey: Grey, step: Step) -> dict[str, Array]:
    planes = np.empty((1, 4, *grey.shape), np.uint8)
    dx, dy = np.array(step, np.float32)
    rows = np.zeros((3, grey.shape[1] + 2), np.float32)  # for three rows' tones at a time
    _fill_planes(np.ascontiguousarray(grey, np.float32), dx, dy, rows, planes[0])
    return {"planes": planes}


def _cut(output: Array, height: int, width: int) -> Array:
    return output[0, :, :height, :width].copy()


def _unpacked(output: Array, height: int, width: int) -> Array:
    logits = np.empty((2, height, width), np.float32)
    _unpack(output[0], logits)
    return logits


FORMATS = {"1": Format(_grey_inputs, _cut), "2": Format(plane_inputs, _unpacked)}
SCREEN_FORMATS = {"2": Format(plane_inputs, _cut, stride=8)}


@kernel
def _fill_planes(grey: Grey, dx: float, dy: float, rows: Grey, planes: Array) -> None:
    """Writes four planes: the tone, its slope along the shadows, and their direction's x and y."""
    height, width = grey.shape
    above, here, below = rows[0], rows[1], rows[2]
    _fill_tones(grey[0], below)
    for y in range(height):
        above, here, below = here, below, above
        if y + 1 < height:
            _fill_tones(grey[y + 1], below)
        else:
            below[:] = 0
        tones, slopes = planes[0, y], planes[1, y]
        for x in range(width):
            tones[x] = _byte(here[x + 1])
            slopes[x] = _byte((here[x + 2] - here[x]) * dx + (below[x + 1] - above[x + 1]) * dy)
    planes[2].fill(_byte(dx))
    planes[3].fill(_byte(dy))


@subroutine
def _fill_tones(greys: Grey, tones: Grey) -> None:
    """Writes a row's tones, leaving a zero at either end."""
    for x in range(len(greys)):
        tones[x + 1] = (math.sqrt(greys[x] + np.float32(0.05)) - np.float32(0.65)) * np.float32(4)


@subroutine
def _byte(value: float) -> np.uint8:
    steps = value * np.float32(PLANE_STEPS) + np.float32(PLANE_ZERO + 0.5)
    return np.uint8(min(max(np.int32(steps), np.int32(0)), np.int32(255)))


@kernel
def _unpack(packed: Array, logits: Array) -> None:
    """Spreads each four channels of the packed output over a square of four pixels."""
    maps, height, width = logits.shape
    for index, y in np.ndindex(maps, height):
        row, channel = logits[index, y], 4 * index + 2 * (y % 2)
        even, odd = packed[channel, y // 2], packed[channel + 1, y // 2]
        for x in range(width // 2):
            row[2 * x], row[2 * x + 1] = even[x], odd[x]
        if width % 2:
            row[-1] = even[width // 2]
