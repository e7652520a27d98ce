"""From outlines in pixels to RFC 7946 geometry that is still valid, and still does not overlap."""

from collections.abc import Callable
from typing import Any

import numpy as np
import shapely

from detector.outline.overlaps import rings_of
from detector.types import Array

DECIMALS = 8
"""Of a degree: about a millimetre."""

# Rounding moves each corner, which would make neighbours that share a wall overlap by a sliver.
# So each outline first steps back from its walls by more than that: 3 mm at half-metre pixels.
_INSET_PX = 0.006
# A longer wall that is straight on the grid bends by more than the inset in degrees.
_LONGEST_WALL_PX = 300
_SHARPEST_MITRE = 10
_WORLD = shapely.box(-180, -90, 180, 90)
_EQUATOR_M, _ECCENTRICITY_SQUARED = 6_378_137.0, 0.00669437999014


def to_degrees(polygons: Array, to_lonlat: Callable[[Array], Array]) -> Array:
    """Rounded, wound anticlockwise, and with longitudes that run on past the antimeridian."""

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


def area_m2(shapes: Array) -> Array:
    """On the ellipsoid, of shapes in degrees that are as small as buildings."""
    latitude = np.radians(shapely.bounds(shapes)[:, 1::2].mean(axis=1))
    flattening = 1 - _ECCENTRICITY_SQUARED * np.sin(latitude) ** 2
    per_square_radian = (
        _EQUATOR_M**2 * (1 - _ECCENTRICITY_SQUARED) * np.cos(latitude) / flattening**2
    )
    return shapely.area(shapes) * np.radians(1) ** 2 * per_square_radian


def cut_at_antimeridian(shapes: Array) -> Array:
    """Longitudes within 180 degrees. A shape that lies across the line is cut in two."""
    bounds = shapely.bounds(shapes)
    shapes = shapes.copy()
    for turn, beyond in ((-360, bounds[:, 0] >= 180), (360, bounds[:, 2] <= -180)):
        shapes[beyond] = _turned(shapes[beyond], turn)
    across = (bounds[:, 0] < 180) & (bounds[:, 2] > 180) | (bounds[:, 0] < -180) & (
        bounds[:, 2] > -180
    )
    for index in np.flatnonzero(across):
        sides = [_turned(shapes[index], turn) & _WORLD for turn in (0, -360, 360)]
        parts = [part for part in shapely.get_parts(sides) if part.area > 0]
        shapes[index] = shapely.orient_polygons(shapely.MultiPolygon(parts))
    return shapes


def boxes(shapes: Array) -> Array:
    """Each shape's bounds. As in RFC 7946, west is the greater across the antimeridian."""
    bounds = shapely.bounds(shapes)
    for index in np.flatnonzero(bounds[:, 2] - bounds[:, 0] > 180):
        longitudes = shapely.get_coordinates(shapes[index])[:, 0]
        bounds[index, ::2] = longitudes[longitudes > 0].min(), longitudes[longitudes < 0].max()
    return bounds


def box_area(west: float, south: float, east: float, north: float) -> shapely.Geometry:
    """The ground in a box, which is in two pieces if the box lies across the antimeridian."""
    spans = [(west, east)] if west <= east else [(west, 180), (-180, east)]
    return shapely.union_all([shapely.box(left, south, right, north) for left, right in spans])


def scene_outline(
    outline: shapely.Polygon, to_lonlat: Callable[[Array], Array]
) -> tuple[shapely.Geometry, list[float]]:
    """A scene's geometry and its bbox, whose west is the greater across the antimeridian."""
    whole = shapely.transform(outline, lambda points: to_lonlat(points).round(DECIMALS))
    west, south, east, north = whole.bounds
    bbox = [west + 360 * (west < -180), south, east - 360 * (east > 180), north]
    geometry = cut_at_antimeridian(shapely.orient_polygons(np.array([whole])))[0]
    return geometry, [round(edge, DECIMALS) for edge in bbox]


def _turned(shapes: Any, degrees: float) -> Any:
    return shapely.transform(shapes, lambda points: np.add(points, (degrees, 0)).round(DECIMALS))


def _inset(polygons: Array) -> tuple[Array, Array]:
    """Each corner moved inwards along its mitre, and the polygons too spiky for that.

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
