"""Groups the sightings of all passes into sites: the places where a building stands or stood."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import shapely
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree
from shapely.geometry.base import BaseGeometry

from detector.change.match import match, moved
from detector.change.side import PIXEL_M, Side
from detector.types import Array
from worker.buildings.sightings import Sightings, best_of_each, overlaps

LEAST_COVER = 0.3
"""Two outlines are of one building if they share this much of one of them."""
_CONFIDENT = 0.6
_SAME_SHAPE_IOU = 0.6
_SEAM_PX = 1.5 / PIXEL_M
_LEAST_CONTACT_PX2 = 14 / PIXEL_M**2
"""What two pieces share once each is grown by `_SEAM_PX`: more than two corners that meet do."""
_MOST_SEEN_OF_A_PIECE = 0.9


@dataclass(frozen=True)
class Sites:
    best: Array
    """The sighting that gives each site its outline."""
    members: Array
    owners: Array
    """For each of `members`, the one site that it belongs to, or -1."""
    found: Array
    """For each site and pass, the sighting that shows it best, or -1. A row of houses that a pass
    merged is one sighting of several sites."""


def find_sites(sightings: Sightings, members: Array) -> Sites:
    """Groups some aligned sightings. Whole, confident outlines of the best passes lead."""
    leaders = _leaders(sightings, members)
    ours, sites, shared = overlaps(sightings, members, leaders)
    seen, own_area, site_area = (
        members[ours],
        sightings.area[members[ours]],
        sightings.area[leaders[sites]],
    )
    iou = shared / (own_area + site_area - shared)
    owners = np.full(len(members), -1)
    closest = best_of_each(ours, shared)
    owners[ours[closest]] = sites[closest]

    shows = (owners[ours] == sites) | (shared >= LEAST_COVER * site_area)
    found = np.full((len(leaders), len(sightings.times)), -1)
    slots = sites[shows] * len(sightings.times) + sightings.time[seen[shows]]
    largest = best_of_each(slots, shared[shows])
    found.flat[slots[largest]] = seen[shows][largest]

    quality = sightings.of_looks([look.quality for look in sightings.looks])
    merit = (quality * sightings.confidence - sightings.is_cut)[seen]
    may_lead = (iou >= _SAME_SHAPE_IOU) & (np.bincount(ours, shows)[ours] == 1) & shows
    chosen = best_of_each(sites[may_lead], merit[may_lead])
    best = leaders.copy()
    best[sites[may_lead][chosen]] = seen[may_lead][chosen]
    return Sites(best, members, owners, found)


def join_pieces(sightings: Sightings) -> None:
    """Gives each piece that a scene's edge cut the outline of all the pieces of its building."""
    pieces = np.flatnonzero(sightings.is_cut & sightings.counts)
    shapes = moved(sightings.outlines(pieces), sightings.shift[pieces])
    one, other = shapely.STRtree(shapes).query(shapes, "dwithin", 2 * _SEAM_PX)
    differ = sightings.look[pieces[one]] < sightings.look[pieces[other]]
    one, other = one[differ], other[differ]
    adds = _adds(sightings, pieces[one], pieces[other]) & _adds(
        sightings, pieces[other], pieces[one]
    )
    one, other = one[adds], other[adds]
    contact = shapely.area(shapely.intersection(_grown(shapes[one]), _grown(shapes[other])))
    # In a terrace, a piece also touches the corners of its neighbours' other halves.
    most = np.zeros(len(pieces))
    np.maximum.at(most, np.concatenate([one, other]), np.tile(contact, 2))
    joins = contact >= np.maximum(np.minimum(most[one], most[other]) / 2, _LEAST_CONTACT_PX2)
    links = coo_array((np.ones(joins.sum()), (one[joins], other[joins])), (len(pieces),) * 2)
    groups = connected_components(links, directed=False)[1]
    for group in np.unique(groups[one[joins]]):
        own = pieces[groups == group]
        whole = _grown(shapely.union_all(_grown(shapes[groups == group])), -1).simplify(0.1)
        if whole.geom_type == "Polygon" and not whole.is_empty:
            sightings.set_outlines(own, moved(np.full(len(own), whole), -sightings.shift[own]))
            sightings.is_cut[own] = _is_still_cut(sightings, own, whole)


def _leaders(sightings: Sightings, members: Array) -> Array:
    """Chooses sightings that between them show each building once."""
    ranks = np.where(sightings.is_cut[members], 2, sightings.confidence[members] < _CONFIDENT)
    turns = ranks * len(sightings.looks) + sightings.look[members]
    leaders = np.empty(0, int)
    for turn in np.unique(turns):
        batch = members[turns == turn]
        ours, theirs, shared = overlaps(sightings, batch, leaders)
        is_new = np.bincount(ours, shared, len(batch)) < LEAST_COVER * sightings.area[batch]
        is_new[is_new] = ~_slide(
            sightings, batch[is_new], np.delete(leaders, theirs[~is_new[ours]])
        )
        # A leader that lies within a far larger outline was only a part of that roof.
        is_part = is_new[ours] & (shared > 0.5 * sightings.area[leaders[theirs]])
        leaders = np.concatenate([np.delete(leaders, theirs[is_part]), batch[is_new]])
    return leaders


def _slide(sightings: Sightings, loose: Array, free: Array) -> Array:
    """Moves sightings onto a leader of their own shape nearby, and marks those that it moved.

    A tall roof whose height or view is not known lies in another place in each pass.
    """
    free = free[~np.isin(sightings.time[free], sightings.time[loose])]
    if not len(loose) or not len(free):
        return np.zeros(len(loose), bool)
    free = free[np.unique(KDTree(sightings.centres(free)).query(sightings.centres(loose))[1])]
    own, other = (
        Side(outlines=sightings.aligned(each), heights_m=sightings.height_m[each])
        for each in (loose, free)
    )
    steps = match(own, np.arange(len(loose)), other, np.zeros((len(loose), 2))).steps
    sightings.step[loose] += steps
    return np.hypot(*steps.T) > 0


def _adds(sightings: Sightings, pieces: Array, others: Array) -> Array:
    """Whether each piece reaches onto ground that the other one's result did not search."""
    grounds = np.array([look.searched for look in sightings.looks])[sightings.look[others]]
    outlines = moved(sightings.outlines(pieces), sightings.shift[pieces] - sightings.shift[others])
    seen = shapely.area(shapely.intersection(outlines, grounds))
    return seen < _MOST_SEEN_OF_A_PIECE * sightings.area[pieces]


def _is_still_cut(sightings: Sightings, pieces: Array, whole: BaseGeometry) -> bool:
    grounds = np.array([sightings.looks[number].searched for number in sightings.look[pieces]])
    near = moved(shapely.intersection(grounds, whole.buffer(40)), sightings.shift[pieces])
    searched = _grown(shapely.union_all(_grown(near)), -1)
    return bool(Side(outlines=np.empty(0), searched=searched).is_cut(np.array([whole]))[0])


def _grown(shapes: Any, sign: int = 1) -> Any:
    return shapely.buffer(shapes, sign * _SEAM_PX, join_style="mitre")
