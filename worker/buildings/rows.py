"""Pools what the passes measured of each building, and makes the rows of the two layers."""

import numpy as np
import pyarrow as pa
import shapely
from scipy.special import expit, logit
from shapely.geometry.base import BaseGeometry

from detector.change.match import moved
from detector.types import Array, Mask
from worker.buildings.columns import BUILDINGS, CHANGES, GONE, NEW, RESULT_IDS, STANDING
from worker.buildings.history import Histories
from worker.buildings.ids import Names
from worker.buildings.sightings import Sightings, boxes_that_meet
from worker.common.geometry import area_m2, cut_at_antimeridian
from worker.results.columns import box_column

# What one more find and one miss add to a building's log odds. Passes err alike, as at a tennis
# court, so each counts for less than an independent witness would.
_FIND, _MISS = 0.5, -0.7
_LEAST_CONFIDENCE = 0.331
"""What one miss leaves of an even chance. A building that is likelier than not outlasts it."""
_GAP_PX = 0.01
"""Left between neighbours, so that rounding does not make them overlap."""


def pooled_confidence(sightings: Sightings, buildings: Histories) -> Array:
    """Returns the chance that each is a building. With one pass, that is the pass's own figure."""
    is_found = buildings.found >= 0
    own = np.where(is_found, sightings.confidence[buildings.found], 0)
    odds = logit(own.clip(1e-4, 1 - 1e-4))
    support = _FIND * (1 + odds.clip(0)) * is_found
    pooled = odds.max(axis=1) + support.sum(axis=1) - support.max(axis=1)
    return expit(pooled + _MISS * buildings.misses).round(3)


def is_believed(sightings: Sightings, buildings: Histories) -> Mask:
    """Marks all but the doubtful finds that clear looks outvote. A picture breaks a tie."""
    finds = (buildings.found >= 0).sum(axis=1)
    is_doubtful = pooled_confidence(sightings, buildings) < _LEAST_CONFIDENCE
    is_outvoted = buildings.misses + buildings.is_unconfirmed > finds
    return (finds > 0) & ~(is_doubtful & is_outvoted)


def building_rows(
    sightings: Sightings, buildings: Histories, names: Names, *, at_base: bool
) -> pa.RecordBatch:
    """Returns a row for each building, with the columns `BUILDINGS` and `RESULT_IDS`."""
    best, is_found = buildings.best, buildings.found >= 0
    heights = _medians(np.where(is_found, sightings.height_m[buildings.found], np.nan)).round(2)
    to_base = -sightings.lean[best] * heights[:, None]
    is_moved = at_base & np.isfinite(to_base).all(axis=1)
    steps = sightings.shift[best] + np.where(is_moved[:, None], to_base, 0)
    outlines = _apart(sightings, buildings, moved(sightings.outlines(best), steps))
    shapes = shapely.orient_polygons(_valid(shapely.transform(outlines, sightings.cell.to_degrees)))
    areas = area_m2(shapes).round(2)
    shapes = cut_at_antimeridian(shapes)
    seconds = np.where(is_found, sightings.seconds[buildings.found], np.nan)
    result_ids = pa.array([look.result.result_id for look in sightings.looks])
    seen_in = result_ids.take(sightings.look[buildings.found[is_found]])
    passes = is_found.sum(axis=1)
    offsets = pa.array(np.append(0, passes.cumsum()), pa.int32())
    columns = {
        "building_id": names.ids,
        "status": np.where(buildings.went["confidence"] > 0, GONE, STANDING),
        "first_seen": _microseconds(np.fmin(np.nanmin(seconds, axis=1), names.first_seen)),
        "last_seen": _microseconds(np.nanmax(seconds, axis=1)),
        "passes": passes,
        "confidence": pooled_confidence(sightings, buildings),
        "area_m2": areas,
        "height_m": pa.array(heights, from_pandas=True),
        "cut_by_edge": sightings.is_cut[best],
        "at_base": is_moved,
        "bbox": box_column(shapes),
        "geometry": shapely.to_wkb(shapes),
        RESULT_IDS.name: pa.ListArray.from_arrays(offsets, seen_in),
    }
    return pa.RecordBatch.from_pydict(columns, BUILDINGS.append(RESULT_IDS))


def change_rows(sightings: Sightings, buildings: Histories, rows: pa.RecordBatch) -> pa.RecordBatch:
    """Returns a row for each building that appeared, and for each that went, given all `rows`."""
    times = _microseconds(np.array([each.timestamp() for each in sightings.times]))
    schema, batches = CHANGES.append(RESULT_IDS), []
    for change, events in ((NEW, buildings.appeared), (GONE, buildings.went)):
        changed = np.flatnonzero((events["confidence"] > 0) & buildings.is_ours)
        own, events = rows.take(changed), events[changed]
        columns = dict(zip(own.schema.names, own.columns, strict=True)) | {
            "id": [f"{each}-{change}" for each in own["building_id"].to_pylist()],
            "change": [change] * len(changed),
            "confidence": events["confidence"].round(3),
            "before": times[events["before"]],
            "after": times[events["after"]],
        }
        batches.append(pa.RecordBatch.from_pydict(columns, schema))
    return pa.concat_batches(batches)  # type: ignore[attr-defined]  # the stubs lack it


def _medians(values: Array) -> Array:
    """Returns the median of each row's numbers. `nanmedian` would warn of a row with none."""
    ordered, counts = np.sort(values), np.isfinite(values).sum(axis=1, keepdims=True)
    return np.take_along_axis(ordered, np.hstack([(counts - 1) // 2, counts // 2]), 1).mean(axis=1)


def _apart(sightings: Sightings, buildings: Histories, outlines: Array) -> Array:
    """Trims from each standing building what a neighbour with a better outline covers."""
    ranks = np.argsort(np.lexsort((buildings.best, -sightings.confidence[buildings.best])))
    stands, best = buildings.went["confidence"] == 0, buildings.best
    ours, theirs = boxes_that_meet(*[shapely.bounds(outlines)] * 2)
    may_overlap = (ranks[ours] > ranks[theirs]) & stands[ours] & stands[theirs]
    may_overlap &= sightings.look[best[ours]] != sightings.look[best[theirs]]
    ours, theirs = ours[may_overlap], theirs[may_overlap]
    meet = shapely.intersects(outlines[ours], outlines[theirs])
    trimmed = outlines.copy()
    covers = shapely.buffer(outlines[theirs[meet]], _GAP_PX, join_style="mitre")
    for index, cover in zip(ours[meet], covers, strict=True):
        if (rest := _largest(trimmed[index] - cover)).area > 0.25 * outlines[index].area:
            trimmed[index] = rest
    return trimmed


def _valid(shapes: Array) -> Array:
    """Mends the few polygons that rounding has made invalid."""
    for index in np.flatnonzero(
        ~shapely.is_valid(shapes) | (shapely.get_num_geometries(shapes) > 1)
    ):
        shapes[index] = _largest(shapely.make_valid(shapes[index], method="structure"))
    return shapes


def _largest(shape: BaseGeometry) -> BaseGeometry:
    return max(shapely.get_parts(shape), key=shapely.area, default=shape)


def _microseconds(seconds: Array) -> Array:
    return np.round(seconds * 1e6).astype(np.int64)
