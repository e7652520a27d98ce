"""Names buildings. Each takes the id of the footprint that was stored first for it.

So no later result renames a building, whatever its date, and no state is kept between exports.
Ids that a user carries over from a file come before all others.
"""

from datetime import datetime
from typing import NamedTuple

import numpy as np
import shapely

from detector.change.match import match, moved
from detector.change.side import Side
from detector.types import Array, Mask
from worker.buildings.align import Voters, find_shifts, square_numbers, voters
from worker.buildings.columns import GONE
from worker.buildings.history import Histories
from worker.buildings.sightings import Sightings, best_of_each, overlaps
from worker.buildings.sites import LEAST_COVER
from worker.inputs.outlines import OutlineLayer
from worker.inputs.stac.extent import in_utc

_KNOWN_FIELDS = ("status", "first_seen", "last_seen")
"""What is read of an earlier export, besides its ids."""


class Names(NamedTuple):
    ids: Array
    is_carried: Mask
    first_seen: Array
    """In seconds, from an earlier export. NaN for a building that is in none."""


def name_buildings(
    sightings: Sightings, buildings: Histories, owners: Array, known: OutlineLayer | None
) -> Names:
    """`owners` gives the building of each sighting that counts, or -1."""
    count = len(buildings.best)
    names = Names(np.full(count, "", object), np.zeros(count, bool), np.full(count, np.nan))
    taken = _carry_over(sightings, buildings, known, names) if known else set()
    owners = _with_uncounted(sightings, buildings, owners)
    # A footprint that an earlier export was named after may now belong to another building.
    ids = sightings.ids.to_numpy()
    is_free = np.array([each not in taken for each in ids] if taken else np.ones(len(ids)), bool)
    by_age = sorted(sightings.looks, key=lambda look: look.result.seniority)
    age = sightings.of_looks([-by_age.index(look) for look in sightings.looks])
    named = np.flatnonzero(owners >= 0)
    merits = (is_free.astype(int), age, sightings.area)
    first = named[best_of_each(owners[named], *(each[named] for each in merits))]
    own = ids[buildings.best] + "-2"  # for one whose every footprint lies more on its neighbours
    own[owners[first]] = np.where(is_free[first], ids[first], ids[first] + "-1")
    return names._replace(ids=np.where(names.is_carried, names.ids, own))


def _with_uncounted(sightings: Sightings, buildings: Histories, owners: Array) -> Array:
    """Gives each footprint that does not count to the building that it shows, if there is one."""
    uncounted = np.flatnonzero(~sightings.counts)
    ours, theirs, shared = overlaps(sightings, uncounted, buildings.best)
    smaller = np.minimum(sightings.area[uncounted[ours]], sightings.area[buildings.best[theirs]])
    start, stop = _lifetimes(sightings, buildings)[theirs].T
    seconds = sightings.seconds[uncounted[ours]]
    fits = (shared >= LEAST_COVER * smaller) & (seconds > start) & (seconds < stop)
    closest = best_of_each(ours[fits], shared[fits])
    owners = owners.copy()
    owners[uncounted[ours[fits][closest]]] = theirs[fits][closest]
    return owners


def _lifetimes(sightings: Sightings, buildings: Histories) -> Array:
    """The times in seconds between which each building may have stood."""
    times = np.array([each.timestamp() for each in sightings.times])
    appeared, went = buildings.appeared, buildings.went
    start = np.where(appeared["confidence"] > 0, times[appeared["before"]], -np.inf)
    return np.column_stack([start, np.where(went["confidence"] > 0, times[went["after"]], np.inf)])


def _carry_over(
    sightings: Sightings, buildings: Histories, known: OutlineLayer, names: Names
) -> set[str]:
    """Fills in the names of buildings that the layer has, and returns the ids that are taken."""
    layer = known.within(sightings.cell.box(rings=1), _KNOWN_FIELDS)
    ids, best = np.array(layer.ids, object), buildings.best
    # The layer may be drawn at the roofs or at the bases, which for a tower lie far apart.
    pairs = (
        _pairs(sightings, best, layer.shapes, steps[best])
        for steps in (sightings.shift, sightings.step)
    )
    rows, theirs, shared = map(np.concatenate, zip(*pairs, strict=True))

    first_seen, last_seen = (_seconds(layer.fields[name])[rows] for name in _KNOWN_FIELDS[1:])
    start, stop = _lifetimes(sightings, buildings)[theirs].T
    first_found = np.where(buildings.found >= 0, sightings.seconds[buildings.found], np.inf).min(1)
    was_gone = (layer.fields["status"][rows] == GONE) & ~(first_found[theirs] <= last_seen)
    is_another = was_gone | (last_seen <= start) | (first_seen >= stop)
    fits = np.flatnonzero(~is_another)
    given: set[str] = set()
    for pair in fits[np.lexsort((stop[fits], -shared[fits]))]:
        if not names.is_carried[theirs[pair]] and ids[rows[pair]] not in given:
            given.add(ids[rows[pair]])
            names.ids[theirs[pair]], names.is_carried[theirs[pair]] = ids[rows[pair]], True
            names.first_seen[theirs[pair]] = first_seen[pair]
    return given | set(ids[layer.fields["status"] == GONE])


def _pairs(
    sightings: Sightings, best: Array, shapes: Array, steps: Array
) -> tuple[Array, Array, Array]:
    """Aligns a layer's shapes in degrees with the buildings, which are moved by `steps`.

    Returns the indices of each shape and building that are one, and the area that they share.
    """
    bounds = shapely.bounds(shapes).reshape(-1, 4)
    squares = square_numbers(sightings.cell.squares((bounds[:, :2] + bounds[:, 2:]) / 2))
    own = Side(outlines=sightings.cell.place(shapes))
    buildings = Side(outlines=moved(sightings.outlines(best), steps))
    areas = shapely.area(own.outlines)
    drawn = Voters(own.centres, areas, squares, np.zeros(len(shapes), bool))
    shifts, _ = find_shifts(drawn, voters(sightings, best)._replace(centres=buildings.centres))
    placed = moved(
        own.outlines, match(own, np.arange(len(shapes)), buildings, shifts[squares]).steps
    )
    rows, theirs = shapely.STRtree(buildings.outlines).query(placed, "intersects")
    shared = shapely.area(shapely.intersection(placed[rows], buildings.outlines[theirs]))
    is_one = shared >= LEAST_COVER * np.minimum(areas[rows], sightings.area[best[theirs]])
    return rows[is_one], theirs[is_one], shared[is_one]


def _seconds(times: Array) -> Array:
    """Reads times as the formats give them, which is as text in GeoJSON. Any other value is NaN."""

    def read(value: object) -> float:
        try:
            return in_utc(datetime.fromisoformat(str(value))).timestamp()
        except (ValueError, OverflowError):
            return np.nan

    distinct, places = np.unique(times.astype(str), return_inverse=True)
    return np.array(list(map(read, distinct)), float)[places]
