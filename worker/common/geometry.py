"""Boxes and shapes in degrees, the antimeridian, and Web Mercator."""

import math
from typing import Any, TypeAlias

import numpy as np
import shapely
from numpy.typing import NDArray
from shapely.geometry.base import BaseGeometry

Box: TypeAlias = tuple[float, float, float, float]
"""West, south, east and north. As in RFC 7946, west is the greater across the antimeridian."""
_Array: TypeAlias = NDArray[Any]

WORLD: Box = (-180, -90, 180, 90)
EQUATOR_RADIUS_M = 6_378_137.0
DECIMALS = 8
"""The decimals of a degree that are stored, which is about a millimetre."""

_ECCENTRICITY_SQUARED = 0.00669437999014


def split_box(box: Box) -> list[Box]:
    """Returns the box itself, or its two halves if it lies across the antimeridian."""
    west, south, east, north = box
    return [box] if west <= east else [(west, south, 180, north), (-180, south, east, north)]


def box_shape(box: Box) -> BaseGeometry:
    """Returns the ground in a box as a polygon, or as two across the antimeridian."""
    return shapely.union_all([shapely.box(*half) for half in split_box(box)])


def bounding_boxes(shapes: _Array) -> _Array:
    """Returns a `Box` for each shape, which may have been cut at the antimeridian."""
    bounds = shapely.bounds(shapes)
    for index in np.flatnonzero(bounds[:, 2] - bounds[:, 0] > 180):
        longitudes = shapely.get_coordinates(shapes[index])[:, 0]
        bounds[index, ::2] = longitudes[longitudes > 0].min(), longitudes[longitudes < 0].max()
    return bounds


def polygons_in(shape: BaseGeometry) -> _Array:
    """Returns a shape's polygons, without the lines and points that an overlay may leave."""
    parts = shapely.get_parts(shapely.get_parts(shape))
    return parts[shapely.area(parts) > 0]


def unwrap_longitudes(longitudes: _Array, middle: float, turn: float = 360) -> _Array:
    """Moves longitudes by whole turns to the side of the antimeridian that `middle` is on."""
    return longitudes - turn * np.round((longitudes - middle) / turn)


def cut_at_antimeridian(shapes: _Array) -> _Array:
    """Brings longitudes back within 180 degrees, and cuts in two a shape that crosses the line."""
    west, _, east, _ = shapely.bounds(shapes).T
    shapes = shapes.copy()
    for turn, beyond in ((-360, west >= 180), (360, east <= -180)):
        shapes[beyond] = _moved_east(shapes[beyond], turn)
    for index in np.flatnonzero((west < 180) & (east > 180) | (west < -180) & (east > -180)):
        sides = [_moved_east(shapes[index], turn) & shapely.box(*WORLD) for turn in (0, -360, 360)]
        parts = polygons_in(shapely.GeometryCollection(sides))
        shapes[index] = shapely.orient_polygons(shapely.multipolygons(parts))
    return shapes


def area_m2(shapes: _Array) -> _Array:
    """Returns the areas on the ellipsoid of shapes in degrees that are as small as buildings."""
    latitude = np.radians(shapely.bounds(shapes)[:, 1::2].mean(axis=1))
    flattening = 1 - _ECCENTRICITY_SQUARED * np.sin(latitude) ** 2
    per_square_radian = (
        EQUATOR_RADIUS_M**2 * (1 - _ECCENTRICITY_SQUARED) * np.cos(latitude) / flattening**2
    )
    return shapely.area(shapes) * np.radians(1) ** 2 * per_square_radian


def to_mercator(longitudes: _Array, latitudes: _Array) -> tuple[_Array, _Array]:
    """Returns Web Mercator's x and y, each from 0 at the map's top left corner to 1."""
    return longitudes / 360 + 0.5, 0.5 - np.arcsinh(np.tan(np.radians(latitudes))) / math.tau


def from_mercator(x: _Array, y: _Array) -> tuple[_Array, _Array]:
    """Returns the longitudes and latitudes of points that `to_mercator` gives."""
    return (x - 0.5) * 360, np.degrees(np.arctan(np.sinh((0.5 - y) * math.tau)))


def _moved_east(shapes: Any, degrees: float) -> Any:
    return shapely.transform(shapes, lambda points: np.add(points, (degrees, 0)).round(DECIMALS))
