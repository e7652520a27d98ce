"""A coarse first pass that rules out empty ground, so that the network runs only where it must.

The screen is a small network of its own, which sees pixels of twice the size. The large one would
not do: on such pixels it overlooks a house that has no neighbours.
"""

import math

import cv2
import numpy as np

from detector.fused.network import HALF_TILE_PX, Network, padded, padded_shape
from detector.scan.tiling import CELL_PX, Window
from detector.types import Array, Grey, Mask

SHRINK = 2
_SUSPECT_LOGIT = 0.5
"""On validation, -1 saves one or two more lone houses in 100, for thrice the false suspects."""
_NO_ROOF_LOGIT = -100
_SLACK_CELLS = 2
"""How far a roof may reach beyond the cells that the screen marks."""
_CONTEXT_PX = 32
_SAMPLE_PX = 384
_BUILT_UP_SHARE = 0.7


def screened_logits(
    network: Network, screen: Network | None, grey: Grey, shadow_azimuth: float | None
) -> Array | None:
    """Like `Network.infer`, with no roof where the screen rules one out; None if everywhere."""
    whole = _frame(grey)
    boxes = _boxes(screen, grey, shadow_azimuth) if screen else [whole]
    if not boxes:
        return None
    if boxes != [whole]:
        logits = _searched(network, grey, shadow_azimuth, boxes)
        if not _cuts_a_roof(logits[0]):
            return logits
    return network.infer(grey, shadow_azimuth)


def shrunk(grey: Grey) -> Grey:
    """The picture as the screen sees it."""
    below, beside = (-side % SHRINK for side in grey.shape)
    if below or beside:
        grey = cv2.copyMakeBorder(grey, 0, below, 0, beside, cv2.BORDER_REPLICATE)
    return cv2.resize(grey, None, fx=1 / SHRINK, fy=1 / SHRINK, interpolation=cv2.INTER_AREA)


def suspects(screen: Network, grey: Grey, azimuth: float | None) -> Mask:
    """The cells that may hold a roof, or lie close to one that may."""
    marks = screen.infer(shrunk(grey), azimuth)[0] > _SUSPECT_LOGIT
    return cv2.dilate(marks.view(np.uint8), np.ones((2 * _SLACK_CELLS + 1,) * 2)).view(bool)


def _frame(grey: Grey) -> Window:
    return Window(0, 0, *grey.shape[::-1])


def _boxes(screen: Network, grey: Grey, azimuth: float | None) -> list[Window]:
    """The windows to search closely. A sample shows a town, where the screen saves nothing."""
    whole = _frame(grey)
    if max(grey.shape) <= HALF_TILE_PX:
        return [whole]
    middle = np.tile(np.array(grey.shape[::-1]) // (2 * CELL_PX) * CELL_PX, 2)
    sample = Window.around(middle, _SAMPLE_PX // 2, whole)
    if suspects(screen, grey[sample.slices], azimuth).mean() > _BUILT_UP_SHARE:
        return [whole]
    cells = suspects(screen, grey, azimuth)
    stats = cv2.connectedComponentsWithStats(cells.view(np.uint8))[2][1:, :4] * CELL_PX
    boxes = _merged([Window(x, y, x + w, y + h) & whole for x, y, w, h in stats.tolist()], whole)
    return boxes if sum(_cost(box, whole) for box in boxes) < _cost(whole, whole) else [whole]


def _searched(network: Network, grey: Grey, azimuth: float | None, boxes: list[Window]) -> Array:
    whole, logits = _frame(grey), np.full((2, *grey.shape), _NO_ROOF_LOGIT, np.float32)
    grey = padded(grey)  # so that a box at the edge sees what the whole tile would
    for box in boxes:
        seen = _surroundings(box, _frame(grey))
        kept = Window.around(seen, -_CONTEXT_PX, whole) | box
        logits[:, *kept.slices] = network.infer(grey[seen.slices], azimuth)[:, *kept.within(seen)]
    return logits


def _cuts_a_roof(roof: Array) -> bool:
    """The screen may mark only a part of a large one. Searched ground ends between cells."""
    for lines in (roof, roof.T):
        pairs = lines[CELL_PX - 1 : -1 : CELL_PX], lines[CELL_PX::CELL_PX]
        if np.any((np.minimum(*pairs) == _NO_ROOF_LOGIT) & (np.maximum(*pairs) > 0)):
            return True
    return False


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
    return math.prod(_searched_shape(box, whole))


def _searched_shape(box: Window, frame: Window) -> tuple[int, int]:
    sides = zip(box.shape, frame.shape, strict=True)
    return padded_shape(*(min(side + 2 * _CONTEXT_PX, most) for side, most in sides))


def _surroundings(box: Window, frame: Window) -> Window:
    """The box amid as much real ground as the network's input has room for."""
    size = np.minimum(_searched_shape(box, frame), frame.shape)[::-1]
    spare_cells = size // CELL_PX - box.cells.shape[::-1]
    corner = np.clip(box.origin - spare_cells // 2 * CELL_PX, 0, frame[2:] - size)
    return Window(*corner.tolist(), *(corner + size).tolist())
