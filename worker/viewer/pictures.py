"""Tiles as the image files that the browser is sent."""

from collections.abc import Iterable

import cv2
import numpy as np

from detector.types import Array
from worker.viewer.tile import SIDE_PX

_DIMMING = 0.85  # so that footprints stand out on white roofs
_SHADE_BGR = (235, 100, 125)
_STRIPE_PX = 16  # divides a tile's side, so that stripes run on from tile to tile
_STRIPES = np.add.outer(np.arange(SIDE_PX), np.arange(SIDE_PX)) % _STRIPE_PX < 3


def stacked(layers: Iterable[tuple[Array, Array]]) -> bytes | None:
    """Grey pictures with their masks, the topmost first. None if they are all empty."""
    grey, covered = np.zeros((SIDE_PX, SIDE_PX), np.uint8), np.zeros((SIDE_PX, SIDE_PX), bool)
    for values, valid in layers:
        np.copyto(grey, values, where=valid & ~covered)
        covered |= valid
        if covered.all():
            break
    grey = cv2.convertScaleAbs(grey, alpha=_DIMMING)
    if covered.all():
        return _png(grey)
    return _png(np.dstack([grey, grey, grey, covered * np.uint8(255)])) if covered.any() else None


def hatched(masks: Iterable[Array]) -> bytes | None:
    marked = np.any([np.zeros_like(_STRIPES), *masks], axis=0)
    if not marked.any():
        return None
    picture = np.empty((SIDE_PX, SIDE_PX, 4), np.uint8)
    picture[..., :3] = _SHADE_BGR
    picture[..., 3] = marked * np.where(_STRIPES, 200, 70)
    return _png(picture)


def _png(picture: Array) -> bytes:
    return cv2.imencode(".png", picture)[1].tobytes()
