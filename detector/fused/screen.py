"""A coarse first pass that rules out empty ground, so that the network runs only where it must.

The screen is a small network of its own, which sees pixels of twice the size. The large one would
not do: on such pixels it overlooks a house that has no neighbours.
"""

import cv2
import numpy as np

from detector.fused.boxes import boxes_of, cuts_a_roof, search_boxes
from detector.fused.network import Network
from detector.fused.probes import confirmed
from detector.scan.tiling import CELL_PX, Window
from detector.types import Array, Grey, Mask

_SHRINK = 2
_SUSPECT_LOGIT = 0.5
"""On validation, -1 saves one or two more lone houses in 100, for thrice the false suspects."""
_SURE_LOGIT = 5
"""Marks that touch one as strong as this are not probed."""
_SLACK_CELLS = 2
"""How far a roof may reach beyond the cells that the screen marks."""
_UNSCREENED_PX = 592
_SAMPLE_PX = 384
_BUILT_UP_SHARE = 0.6


def screened_logits(
    network: Network, screen: Network | None, grey: Grey, shadow_azimuth: float | None
) -> Array | None:
    """Like `Network.infer`, with no roof where the screen rules one out; None if everywhere."""
    if screen and max(grey.shape) > _UNSCREENED_PX and not _is_town(screen, grey, shadow_azimuth):
        cells = suspects(network, screen, grey, shadow_azimuth)
        if not cells.any():
            return None
        if boxes := boxes_of(cells, Window.of(grey)):
            logits = search_boxes(network, grey, shadow_azimuth, boxes)
            if not cuts_a_roof(logits[0]):
                return logits
    return network.infer(grey, shadow_azimuth)


def shrunk(grey: Grey) -> Grey:
    """The picture as the screen sees it."""
    below, beside = (-side % _SHRINK for side in grey.shape)
    if below or beside:
        grey = cv2.copyMakeBorder(grey, 0, below, 0, beside, cv2.BORDER_REPLICATE)
    return cv2.resize(grey, None, fx=1 / _SHRINK, fy=1 / _SHRINK, interpolation=cv2.INTER_AREA)


def suspects(network: Network, screen: Network, grey: Grey, azimuth: float | None) -> Mask:
    """The cells that may hold a roof, or lie close to one that may."""
    logits = _logits(screen, grey, azimuth)
    marks = logits > _SUSPECT_LOGIT
    _, patches = cv2.connectedComponents(marks.view(np.uint8))
    sure = np.isin(patches, patches[logits > _SURE_LOGIT])
    return _with_slack(sure | confirmed(network, grey, azimuth, marks & ~sure))


def _is_town(screen: Network, grey: Grey, azimuth: float | None) -> bool:
    """Judged by a sample. In a town the screen saves nothing."""
    middle = np.tile(np.array(grey.shape[::-1]) // (2 * CELL_PX) * CELL_PX, 2)
    sample = grey[Window.around(middle, _SAMPLE_PX // 2, Window.of(grey)).slices]
    marks = _logits(screen, sample, azimuth) > _SUSPECT_LOGIT
    return bool(_with_slack(marks).mean() > _BUILT_UP_SHARE)


def _logits(screen: Network, grey: Grey, azimuth: float | None) -> Array:
    return screen.infer(shrunk(grey), azimuth)[0]


def _with_slack(marks: Mask) -> Mask:
    return cv2.dilate(marks.view(np.uint8), np.ones((2 * _SLACK_CELLS + 1,) * 2)).view(bool)
