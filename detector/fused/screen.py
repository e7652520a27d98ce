"""A coarse first pass that rules out empty ground, so that the network runs only where it must.

It is the same network on pixels of twice the size, which is a quarter of the work.
"""

import math

import cv2
import numpy as np

from detector.fused.network import HALF_TILE_PX, Network, padded_shape
from detector.scan.tiling import CELL_PX, Window
from detector.types import Array, Grey, Mask

_SUSPECT_LOGIT = -2.5
"""Validation loses 0.2% of its right footprints here. Any lower, and bare ground is suspected."""
_NO_ROOF_LOGIT = -10
_SLACK_CELLS = 2
"""How far a roof may reach beyond the cells in which the screen saw it."""
_CONTEXT_PX = 48
_SAMPLE_PX = 384
_BUILT_UP_SHARE = 0.4


def screened_logits(network: Network, grey: Grey, shadow_azimuth: float | None) -> Array | None:
    """Like `Network.infer`, with no roof where the screen rules one out; None if everywhere."""
    whole = Window(0, 0, *grey.shape[::-1])
    boxes = _boxes(network, grey, shadow_azimuth, whole)
    if not boxes:
        return None
    if boxes == [whole]:
        return network.infer(grey, shadow_azimuth)
    logits = np.full((2, *grey.shape), _NO_ROOF_LOGIT, np.float32)
    for box in boxes:
        seen = Window.around(box, _CONTEXT_PX, whole)
        logits[:, *box.slices] = network.infer(grey[seen.slices], shadow_azimuth)[
            :, *box.within(seen)
        ]
    return logits


def _boxes(network: Network, grey: Grey, azimuth: float | None, whole: Window) -> list[Window]:
    """The windows to search closely. A sample shows a town, where the screen saves nothing."""
    if max(grey.shape) <= HALF_TILE_PX:
        return [whole]
    middle = np.tile(np.array(grey.shape[::-1]) // (2 * CELL_PX) * CELL_PX, 2)
    sample = Window.around(middle, _SAMPLE_PX // 2, whole)
    if _suspects(network, grey[sample.slices], azimuth).mean() > _BUILT_UP_SHARE:
        return [whole]
    suspects = _suspects(network, grey, azimuth)
    stats = cv2.connectedComponentsWithStats(suspects.view(np.uint8))[2][1:, :4] * CELL_PX
    boxes = _merged([Window(x, y, x + w, y + h) & whole for x, y, w, h in stats.tolist()], whole)
    return boxes if sum(_cost(box, whole) for box in boxes) < _cost(whole, whole) else [whole]


def _suspects(network: Network, grey: Grey, azimuth: float | None) -> Mask:
    """The cells that may hold a roof, or lie close to one that may."""
    even = cv2.copyMakeBorder(grey, 0, len(grey) % 2, 0, grey.shape[1] % 2, cv2.BORDER_REPLICATE)
    coarse = cv2.resize(even, None, fx=0.5, fy=0.5, interpolation=cv2.INTER_AREA)
    is_roof, side = network.infer(coarse, azimuth)[0] > _SUSPECT_LOGIT, CELL_PX // 2
    # The marks are padded to whole cells, and not the picture, where streaks would look like walls.
    is_roof = np.pad(is_roof, [(0, -length % side) for length in is_roof.shape])
    cells = is_roof.reshape(len(is_roof) // side, side, -1).any(axis=1)
    cells = cells.reshape(len(cells), -1, side).any(axis=2)
    return cv2.dilate(cells.view(np.uint8), np.ones((2 * _SLACK_CELLS + 1,) * 2)).view(bool)


def _merged(boxes: list[Window], whole: Window) -> list[Window]:
    """Joins each box to those with which it is cheaper to search as one."""
    merged: list[Window] = []
    for box in boxes:
        for other in list(merged):
            if _cost(box | other, whole) <= _cost(box, whole) + _cost(other, whole):
                merged.remove(other)
                box |= other
        merged.append(box)
    return merged


def _cost(box: Window, whole: Window) -> int:
    sides = (
        min(side + 2 * _CONTEXT_PX, most) for side, most in zip(box.shape, whole.shape, strict=True)
    )
    return math.prod(padded_shape(*sides))
