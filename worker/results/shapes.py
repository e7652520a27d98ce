"""Turns outlines in pixels into RFC 7946 geometry that is still valid and does not overlap."""

from collections.abc import Callable, Iterable, Iterator
from itertools import count
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import shapely
from shapely.geometry.base import BaseGeometry

from detector.outline.overlaps import rings_of
from detector.types import Array
from worker.common.geometry import DECIMALS, area_m2, cut_at_antimeridian
from worker.raster.grid import Grid
from worker.results.columns import Provenance, make_rows

# Rounding moves each corner, which would make neighbours that share a wall overlap by a sliver.
# So each outline first steps back from its walls by more than that: 3 mm at half-metre pixels.
_INSET_PX = 0.006
# A longer wall that is straight on the grid bends by more than the inset in degrees.
_LONGEST_WALL_PX = 300
_SHARPEST_MITRE = 10
_ID_PREFIX_LETTERS = 12


class FootprintArrays(NamedTuple):
    """Footprints in the grid's pixels. A height that is not known is NaN."""

    polygons: Array
    confidences: Array
    heights_m: Array


def footprint_rows(
    batches: Iterable[FootprintArrays],
    origin: Provenance,
    grid: Grid,
    reach_edge: Callable[[Array], Array],
) -> Iterator[pa.RecordBatch]:
    """Turns batches of footprints into rows, numbered from 1."""
    prefix, numbers = origin.result_id[-_ID_PREFIX_LETTERS:], count(1)
    for polygons, confidences, heights_m in batches:
        geometry = to_degrees(polygons, grid.to_lonlat)
        is_kept = ~shapely.is_empty(geometry)
        geometry = geometry[is_kept]
        measured: dict[str, object] = {
            "id": [f"{prefix}-{next(numbers)}" for _ in geometry],
            "confidence": [round(each, 3) for each in confidences[is_kept].tolist()],
            "area_m2": area_m2(geometry).round(2),
            "height_m": pa.array(heights_m[is_kept], mask=np.isnan(heights_m[is_kept])),
            "cut_by_edge": reach_edge(polygons)[is_kept],
        }
        if grid.crosses_antimeridian:
            geometry = cut_at_antimeridian(geometry)
        yield make_rows(origin, geometry, measured)


def to_degrees(polygons: Array, to_lonlat: Callable[[Array], Array]) -> Array:
    """Converts polygons to rounded, anticlockwise ones whose longitudes may run on past 180."""

    def rounded(points: Array) -> Array:
        return to_lonlat(points).round(DECIMALS)

    polygons = shapely.orient_polygons(polygons)
    large = shapely.length(polygons) > 2 * _LONGEST_WALL_PX
    polygons[large] = shapely.segmentize(polygons[large], _LONGEST_WALL_PX)
    points, awkward = _inset(polygons)
    shapes = shapely.set_coordinates(polygons.copy(), rounded(points))
    for index in np.flatnonzero(awkward | ~shapely.is_valid(shapes)):
        inset = polygons[index].buffer(-_INSET_PX, join_style="mitre")
        parts = shapely.get_parts(shapely.transform(inset, rounded).buffer(0))
        shapes[index] = max(parts, key=shapely.area, default=shapely.Polygon())
    return shapely.orient_polygons(shapes)


def scene_outline(
    outline: BaseGeometry, to_lonlat: Callable[[Array], Array]
) -> tuple[BaseGeometry, list[float]]:
    """Returns a scene's geometry and bbox in degrees, cut at the antimeridian."""
    whole = shapely.transform(outline, lambda points: to_lonlat(points).round(DECIMALS))
    west, south, east, north = whole.bounds
    bbox = [west + 360 * (west < -180), south, east - 360 * (east > 180), north]
    geometry = cut_at_antimeridian(shapely.orient_polygons(np.array([whole])))[0]
    return geometry, [round(edge, DECIMALS) for edge in bbox]


def _inset(polygons: Array) -> tuple[Array, Array]:
    """Moves each corner inwards along its mitre, and marks the polygons too spiky for that.

    GEOS's buffer does the same, at ten times the cost.
    """
    rings, polygon_of_ring = rings_of(polygons)
    points, ring_of_point = shapely.get_coordinates(rings, return_index=True)
    last = np.cumsum(shapely.get_num_coordinates(rings)) - 1
    first = np.concatenate([[0], last[:-1] + 1])
    onward = np.diff(points, axis=0, append=points[:1])
    onward[last] = onward[first]
    with np.errstate(invalid="ignore", divide="ignore"):
        after = onward[:, ::-1] * (-1, 1) / np.hypot(*onward.T)[:, None]
        before = np.roll(after, 1, axis=0)
        before[first] = before[last]
        mitre = (before + after) / (1 + (before * after).sum(axis=1))[:, None]
    spiky = ~(np.hypot(*mitre.T) < _SHARPEST_MITRE)
    mitre[spiky] = 0
    awkward = np.zeros(len(polygons), bool)
    awkward[polygon_of_ring[ring_of_point[spiky]]] = True
    return points + _INSET_PX * mitre, awkward
