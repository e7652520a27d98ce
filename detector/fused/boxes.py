"""Runs the network on boxes around the cells that the screen suspects, in place of a whole tile."""

import cv2
import numpy as np

from detector.fused import squares
from detector.fused.network import Network
from detector.scan.tiling import CELL_PX, Window
from detector.types import Array, Grey, Mask

_NO_ROOF_LOGIT = -100
_CONTEXT_PX = 32


def boxes_of(cells: Mask, whole: Window) -> list[Window]:
    """Windows that hold these cells. There are none if the whole is as cheap to search."""
    stats = cv2.connectedComponentsWithStats(cells.view(np.uint8))[2][1:, :4] * CELL_PX
    boxes = _merged([Window(x, y, x + w, y + h) & whole for x, y, w, h in stats.tolist()], whole)
    return boxes if sum(_cost(box, whole) for box in boxes) < _cost(whole, whole) else []


def search_boxes(network: Network, grey: Grey, azimuth: float | None, boxes: list[Window]) -> Array:
    """The logits of a whole tile, with no roof outside the boxes."""
    whole, logits = Window.of(grey), np.full((2, *grey.shape), _NO_ROOF_LOGIT, np.float32)
    # The tile is padded first, so that a box at its edge sees what the whole tile would.
    grey = squares.padded(grey, squares.cheapest_side(grey.shape))
    for box in boxes:
        seen = _surroundings(box, Window.of(grey))
        kept = Window.around(seen, -_CONTEXT_PX, whole) | box
        logits[:, *kept.slices] = network.infer(grey[seen.slices], azimuth)[:, *kept.within(seen)]
    return logits


def cuts_a_roof(roof: Array) -> bool:
    """Whether a roof runs out of the searched boxes, which shows that the screen missed some."""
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


def _cost(box: Window, whole: Window) -> float:
    return squares.cost(_with_context(box, whole))


def _with_context(box: Window, frame: Window) -> tuple[int, ...]:
    sides = zip(box.shape, frame.shape, strict=True)
    return tuple(min(side + 2 * _CONTEXT_PX, most) for side, most in sides)


def _surroundings(box: Window, frame: Window) -> Window:
    """Widens a box with as much real ground as the network's input has room for."""
    needed = _with_context(box, frame)
    shape = np.minimum(np.maximum(needed, squares.cheapest_side(needed)), frame.shape)
    size = -(-shape[::-1] // CELL_PX)
    spare = size - box.cells.shape[::-1]
    corner = np.clip(box.cells.origin - spare // 2, 0, frame.cells[2:] - size)
    return Window(*corner.tolist(), *(corner + size).tolist()).enlarged(CELL_PX) & frame
