"""Where an item says that its scene lies. The raster has the last word."""

import math
from typing import Any

import shapely

from worker.common.fields import Json, listed, mapping, numbers


def read_box(item: Json) -> shapely.Geometry | None:
    """The item's bounds in degrees: two boxes if it lies across the antimeridian."""
    corners = numbers(item.get("bbox"))
    half = len(corners) // 2
    points = _positions(mapping(item.get("geometry")).get("coordinates"))
    if not points and half in (2, 3):
        points = [corners[:2], corners[half : half + 2]]
    if not points or any(abs(lon) > 360 or abs(lat) > 90 for lon, lat in points):
        return None
    if max(points)[0] - min(points)[0] == 360 and {abs(lat) for _, lat in points} == {90}:
        return None  # rio-stac gives the whole world for a raster that it cannot place
    # No scene is half the globe wide, so each point is taken on the side nearest the first.
    start = math.remainder(points[0][0], 360)
    lons = [start + math.remainder(lon - start, 360) for lon, _ in points]
    lats = [lat for _, lat in points]
    turns = [0, *([-360] if max(lons) > 180 else []), *([360] if min(lons) < -180 else [])]
    return shapely.MultiPolygon(
        [shapely.box(min(lons) + turn, min(lats), max(lons) + turn, max(lats)) for turn in turns]
    )


def centre(box: shapely.Geometry) -> tuple[float, float]:
    west, south, east, north = box.geoms[0].bounds
    return math.remainder((west + east) / 2, 360), (south + north) / 2


def _positions(coordinates: Any) -> list[list[float]]:
    if len(position := numbers(coordinates)) >= 2:
        return [position[:2]]
    nested = (each for each in listed(coordinates) if isinstance(each, list))
    return [position for each in nested for position in _positions(each)]
