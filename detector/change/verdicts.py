"""Turns the judge's findings into a verdict and a confidence for each building.

The judge gives a likelihood ratio, so a confidence also needs to know how common change is. That
differs a hundredfold between a quiet street and a burnt one, so it is estimated for each building
from its neighbours, by expectation maximisation.
"""

from enum import StrEnum

import numpy as np
from scipy.spatial import KDTree
from scipy.special import expit, logit

from detector.change.side import PIXEL_M
from detector.types import Array, Mask

_USUAL_RATE, _USUAL_WEIGHT = 0.1, 3.0
"""The rate of change with no neighbours, and how many neighbours that guess is worth."""
_LAYER_RATE = 0.25
"""The same guess for a layer, which may be old, and may hold buildings that never stood."""
_HIGHEST_RATE = 0.7
"""So that the one house left in a burnt street is judged by its own looks."""
_NEIGHBOURS, _NEIGHBOURHOOD_M = 12, 150
_ROUNDS = 8
# The shares of a building that must be seen to call it standing, and to call it changed.
_SEEN_TO_STAND, _SEEN_TO_CHANGE = 0.5, 0.8
# Flat ground is cloud or smoke only if it is paler than the land. Towns are often built on flat
# fields, and seldom turn into them, so it takes more to doubt a new building than a gone one.
_PALER_THAN_PLOTS, _PALER_THAN_FIELDS = 1.15, 1.4
_CUT_CONFIDENCE = 0.8
"""What a change needs if the outline is only a piece at its own scene's edge."""


class Change(StrEnum):
    NEW = "new"
    GONE = "gone"
    STANDING = "standing"
    UNSEEN = "unseen"


def decide(findings: Array, is_later: Mask, centres: Array) -> tuple[Array, Array]:
    """Each outline's Change, and the chance that it is right.

    `is_later` marks outlines that only the later side has. The verdict is "" for a footprint that
    the other side does not confirm, and that is more likely no building at all.
    """
    support, building = findings["support"], findings["building"]
    paleness = findings["paleness"]
    is_pale = np.where(is_later, paleness > _PALER_THAN_FIELDS, ~(paleness < _PALER_THAN_PLOTS))
    hidden = findings["hidden"] * is_pale * (1 - support)
    is_clear = (findings["seen"] >= _SEEN_TO_CHANGE) & (hidden < 0.5) & findings["is_trusted"]
    usual = np.where(findings["is_known"], _LAYER_RATE, _USUAL_RATE)
    absent = np.zeros(len(findings))
    for side in (False, True):
        # Earlier buildings that the later side has too are its unchanged neighbours.
        own = is_later == side
        rows = np.flatnonzero(own | (side & is_clear & (support > 0.25)))
        ratios = np.where(own, findings["change"], -np.inf)[rows]
        chances = _with_neighbours(ratios, usual[rows], (is_clear * building)[rows], centres[rows])
        absent[rows[own[rows]]] = chances[own[rows]]
    changed = building * absent
    standing = (1 - (1 - building) * (1 - support)) * (1 - absent)

    is_changed = changed >= 0.5
    verdicts = np.select(
        [is_changed & is_later, is_changed, standing + changed >= 0.5],
        [Change.NEW, Change.GONE, Change.STANDING],
        "",
    ).astype(object)
    confidence = np.where(is_changed, changed, standing)
    is_piece = findings["is_cut"] & (changed < _CUT_CONFIDENCE)
    is_hidden = hidden >= 0.5
    is_unseen = (
        is_hidden | (findings["seen"] < _SEEN_TO_STAND) | is_changed & (~is_clear | is_piece)
    )
    verdicts[is_unseen] = Change.UNSEEN
    confidence[is_unseen] = (building * np.where(is_hidden, hidden, 1))[is_unseen]
    return verdicts, confidence


def _with_neighbours(ratios: Array, usual: Array, weights: Array, centres: Array) -> Array:
    """The chance of a change, from each log likelihood ratio and the rate among its neighbours."""
    if not len(ratios):
        return ratios
    nearest = KDTree(centres).query(
        centres, range(2, _NEIGHBOURS + 2), distance_upper_bound=_NEIGHBOURHOOD_M / PIXEL_M
    )[1]
    votes = np.append(weights, 0)[nearest]  # a missing neighbour has the index after the last
    rates = usual
    for _ in range(_ROUNDS):
        changes = (np.append(expit(ratios + logit(rates)), 0)[nearest] * votes).sum(axis=1)
        rates = (usual * _USUAL_WEIGHT + changes) / (_USUAL_WEIGHT + votes.sum(axis=1))
        rates = np.minimum(rates, _HIGHEST_RATE)
    return expit(ratios + logit(rates))
