"""Compares two sides of the same ground: which buildings stand, are gone, are new or are unseen.

A scene is compared a window at a time: `align.find_local_shifts`, and then `examine_window`. The
findings of all windows then go to `verdicts.decide` together.
"""

from typing import NamedTuple

import numpy as np

from detector.change.align import Shifts
from detector.change.judge import Judge
from detector.change.match import Matches, match
from detector.change.side import Side
from detector.fused.network import Network
from detector.types import Array

_CERTAIN = 20.0


class Examined(NamedTuple):
    """The buildings of one side that get a verdict."""

    indices: Array
    """Into that side's outlines."""
    partners: Array
    """Into the other side's outlines, or -1 where it has none there."""
    findings: Array


def examine_window(
    before: Side,
    after: Side,
    shifts: Shifts,
    chosen: tuple[Array, Array],
    judge: Judge,
    roof_network: Network,
) -> tuple[Examined, Examined]:
    """Examines the earlier outlines, and those later ones that the earlier side does not have.

    `chosen` holds the indices of each side's outlines that belong to this window. The others lie
    in its margin, and serve only to be matched with.
    """
    earlier, later = chosen
    matches = match(before, earlier, after, shifts.at(before.centres[earlier]))
    findings = judge.examine(before, earlier, after, matches, roof_network)
    known = Examined(earlier, matches.partners, findings)

    matches = match(after, later, before, -shifts.at(after.centres[later]))
    is_unknown = matches.partners < 0
    later, matches = later[is_unknown], Matches(*(values[is_unknown] for values in matches))
    findings = judge.examine(after, later, before, matches, roof_network)
    if before.is_layer:
        # A layer misses nothing, so a building that it lacks is new to it.
        findings["change"] = np.where(findings["seen"] > 0, _CERTAIN, 0)
    return known, Examined(later, matches.partners, findings)
