"""Houses to put into an `MadeUpArchive`, in metres, and ways to find them again in a layer."""

import numpy as np
import shapely

from detector.change.match import moved

GROUND = shapely.box(-200, -200, 200, 200)
"""At the archive's usual origin, four cells meet in its middle."""


def houses(seed=0, across=6):
    """Of many sizes and turned every way, about 35 m apart."""
    rng = np.random.default_rng(seed)
    places = (np.argwhere(np.ones((across, across))) - across // 2) * 35
    places = places + rng.uniform(-4, 4, places.shape)
    shapes = [shapely.box(-w, -h, w, h) for w, h in rng.uniform(4, 9, places.shape)]
    return moved(
        np.array([shapely.affinity.rotate(each, rng.uniform(0, 90)) for each in shapes]), places
    )


def shifted(shapes, step, wobble=0.0, seed=0):
    steps = np.add(step, np.random.default_rng(seed).normal(0, wobble, (len(shapes), 2)))
    return moved(np.array(shapes), steps)


def store_fire(archive):
    """A street burns after 2016. From 2022 one house is back, and two share another's plot."""
    town = houses()
    burnt, spared = town[:12], town[12:]
    x, y = burnt[1].centroid.coords[0]
    pair = [shapely.box(x - 9, y - 7, x - 1, y + 7), shapely.box(x + 1, y - 7, x + 9, y + 7)]
    archive.store("before", "2016-05-01", town, GROUND, confidence=0.97)
    for year in 2018, 2020:
        archive.store(f"in-{year}", f"{year}-05-01", spared, GROUND, confidence=0.97)
    archive.store("rebuilt", "2022-05-01", [burnt[0], *pair, *spared], GROUND, confidence=0.97)
    return burnt, pair


def at(archive, rows, shape):
    """The rows that cover much of a shape."""
    shapes = archive.in_metres(np.array([row["shape"] for row in rows], object))
    shared = shapely.area(shapely.intersection(shapely.make_valid(shapes), shape))
    return [row for row, area in zip(rows, shared, strict=True) if area > 0.3 * shape.area]


def ids_of(archive, rows, shapes):
    return [[row["building_id"] for row in at(archive, rows, shape)] for shape in shapes]


def years(row):
    return row["first_seen"].year, row["last_seen"].year


def doubled_share(rows):
    shapes = [row["shape"] for row in rows if row["status"] == "standing"]
    return 1 - shapely.union_all(shapes).area / shapely.area(shapes).sum()
