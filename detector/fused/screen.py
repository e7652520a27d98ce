"""A coarse first pass that rules out empty ground, so that the network runs only where it must.

The screen is a small network of its own, which sees pixels of twice the size. The large one would
not do: on such pixels it overlooks a house that has no neighbours. Most of the screen's weak marks
are trees or rocks, so each is probed: the large network is run on a window that is too small to
trace a roof in, but large enough to show that there is one.
"""

from collections.abc import Iterator

import cv2
import numpy as np

from detector.fused.boxes import boxes_of, cuts_a_roof, search_boxes
from detector.fused.network import Network
from detector.scan.tiling import CELL_PX, Window
from detector.types import Array, Grey, Mask

_SHRINK = 2
_SUSPECT_LOGIT = 0.5
"""Cells above this are marked. At -1, 1 or 2% more lone houses are found, for thrice the marks."""
_SURE_LOGIT = 5
"""Marks that touch one as strong as this are not probed."""
_SLACK_CELLS = 2
"""How far a roof may reach beyond the cells that the screen marks."""
_UNSCREENED_PX = 592
_SAMPLE_PX = 384
_BUILT_UP_SHARE = 0.6
_PROBE_PX, _PROBED_CELLS = 96, 5
_CORE_LOGIT = -1
"""A probe above this confirms a mark. It clears 4 in 5 false ones, and 1 lone house in 1,000."""
_MOST_PROBED_SHARE = 0.3
"""If probes would cover more of the tile than this, it is a suburb, and all marks are kept."""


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


def shrunk(grey: Array) -> Array:
    """Halves a picture's size, which is how the screen sees it."""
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


def confirmed(network: Network, grey: Grey, azimuth: float | None, marks: Mask) -> Mask:
    """The marked cells in or beside which the network sees the core of a roof."""
    groups, standing = list(_groups(marks)), marks.copy()
    if len(groups) * _PROBE_PX**2 > _MOST_PROBED_SHARE * grey.size:
        return standing
    for cells in groups:
        probe = _probe_round(cells, grey)
        cores = network.infer(grey[probe.slices], azimuth)[1] > _CORE_LOGIT
        for row, column in cells.tolist():
            near = Window(column - 1, row - 1, column + 2, row + 2).enlarged(CELL_PX) & probe
            standing[row, column] = cores[near.within(probe)].any()
    return standing


def _is_town(screen: Network, grey: Grey, azimuth: float | None) -> bool:
    """Whether the tile's middle is built up, in which case the screen would save nothing."""
    middle = np.tile(np.array(grey.shape[::-1]) // (2 * CELL_PX) * CELL_PX, 2)
    sample = grey[Window.around(middle, _SAMPLE_PX // 2, Window.of(grey)).slices]
    marks = _logits(screen, sample, azimuth) > _SUSPECT_LOGIT
    return bool(_with_slack(marks).mean() > _BUILT_UP_SHARE)


def _logits(screen: Network, grey: Grey, azimuth: float | None) -> Array:
    return screen.infer(shrunk(grey), azimuth)[0]


def _with_slack(marks: Mask) -> Mask:
    return cv2.dilate(marks.view(np.uint8), np.ones((2 * _SLACK_CELLS + 1,) * 2)).view(bool)


def _groups(marks: Mask) -> Iterator[Array]:
    """Groups the marked cells so that each group fits in one probe. Gives rows and columns."""
    left = marks.copy()
    for top, column in np.argwhere(marks).tolist():
        if left[top, column]:
            band, firsts = left[top : top + _PROBED_CELLS], range(column + 1)[-_PROBED_CELLS:]
            first = max(firsts, key=lambda at: np.count_nonzero(band[:, at : at + _PROBED_CELLS]))
            taken = band[:, first : first + _PROBED_CELLS]
            yield np.add(np.argwhere(taken), (top, first))
            taken[:] = False


def _probe_round(cells: Array, grey: Grey) -> Window:
    middle = (cells.min(axis=0) + cells.max(axis=0) + 1) * CELL_PX // 2
    last = np.maximum(np.subtract(grey.shape, _PROBE_PX), 0)
    top, left = np.clip(middle - _PROBE_PX // 2, 0, last).tolist()
    return Window(left, top, left + _PROBE_PX, top + _PROBE_PX)
