"""A second look at the screen's weak marks, most of which are trees or rocks.

A probe is the network on a window too small to trace a roof in, but large enough to tell of one.
"""

from collections.abc import Iterator

import numpy as np

from detector.fused.network import Network
from detector.scan.tiling import CELL_PX, Window
from detector.types import Array, Grey, Mask

_PROBE_PX, _PROBED_CELLS = 96, 5
_CORE_LOGIT = -1
"""On validation, this clears four in five false marks, and loses one lone house in a thousand."""
_MOST_PROBED_SHARE = 0.3
"""So many marks are a suburb's, and would stand anyway."""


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


def _groups(marks: Mask) -> Iterator[Array]:
    """The rows and columns of the cells that share a probe. Each takes as many as it can."""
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
