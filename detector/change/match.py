"""Matches one side's outlines with the other's.

Cover is measured against all of the other side's outlines together, so a house that one side
splits in two, or a row that it merges, is still covered.
"""

from typing import NamedTuple

import numpy as np
import shapely
from scipy.spatial import KDTree

from detector.change.side import PIXEL_M, Side
from detector.types import Array

SAME_COVER = 0.3
"""An outline of which the other side covers this share is one of that side's buildings."""

_SLIDE_M = 4.0
"""How far an outline may slide onto one of its own shape, beyond the local shift."""
_LEAN_PER_METRE = 0.6
"""A roof may slide this much farther for each metre of its height above that of a house."""
_HOUSE_M = 6.0
_SAME_SHAPE_IOU = 0.55


class Matches(NamedTuple):
    """A value for each outline."""

    steps: Array
    """The (x, y) step to its place on the other side."""
    cover: Array
    """The share of its area that the other side's outlines cover there."""
    iou: Array
    """Its best intersection over union with one of them."""
    support: Array
    """Like `cover`, with each of them weighed by its confidence."""
    partners: Array
    """The index of the one that gives `iou`, or -1 if they cover little of it."""


def match(own: Side, chosen: Array, other: Side, steps: Array) -> Matches:
    """Matches the chosen outlines of `own`, given the local shift at each."""
    outlines, tree = own.outlines[chosen], shapely.STRtree(other.outlines)
    matches = _overlaps(outlines, steps, other, tree)
    if len(other.outlines) and (loose := np.flatnonzero(matches.iou < 0.4)).size:
        # A roof leans away from its base, and a layer's outlines are each off in their own way.
        places = own.centres[chosen[loose]] + steps[loose]
        distances, nearest = KDTree(other.centres).query(places)
        backwards = KDTree(own.centres).query(other.centres[nearest] - steps[loose])[1]
        heights = np.maximum(_heights(own, chosen[loose]), _heights(other, np.asarray(nearest)))
        reach = (_SLIDE_M + _LEAN_PER_METRE * np.maximum(heights - _HOUSE_M, 0)) / PIXEL_M
        may_slide = (distances <= reach) & (backwards == chosen[loose])
        slides = steps[loose] + other.centres[nearest] - places
        slid = _overlaps(outlines[loose[may_slide]], slides[may_slide], other, tree)
        fits = slid.iou > _SAME_SHAPE_IOU
        for values, better in zip(matches, slid, strict=True):
            values[loose[may_slide][fits]] = better[fits]
    return matches


def moved(outlines: Array, steps: Array) -> Array:
    """Each outline moved by its own step."""
    counts = shapely.get_num_coordinates(outlines)
    return shapely.transform(outlines, lambda points: points + np.repeat(steps, counts, axis=0))


def _overlaps(outlines: Array, steps: Array, other: Side, tree: shapely.STRtree) -> Matches:
    placed, areas = moved(outlines, steps), shapely.area(outlines)
    ours, theirs = tree.query(placed)
    shared = shapely.area(shapely.intersection(placed[ours], other.outlines[theirs]))
    each_iou = shared / (areas[ours] + shapely.area(other.outlines[theirs]) - shared)
    iou, partners = np.zeros(len(outlines)), np.full(len(outlines), -1)
    np.maximum.at(iou, ours, each_iou)
    is_best = each_iou == iou[ours]
    partners[ours[is_best]] = theirs[is_best]
    weights = 1 if other.confidence is None else other.confidence[theirs]
    cover, support = (
        np.minimum(np.bincount(ours, each, len(outlines)) / areas, 1)
        for each in (shared, shared * weights)
    )
    return Matches(
        steps.astype(float), cover, iou, support, np.where(cover < SAME_COVER, -1, partners)
    )


def _heights(side: Side, indices: Array) -> Array:
    if side.heights_m is None:
        return np.zeros(len(indices))
    return np.nan_to_num(side.heights_m[indices])
