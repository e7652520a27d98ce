"""Reads an area of interest from a box, from GeoJSON or from a GeoJSON file."""

import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import shapely
from shapely.geometry.base import BaseGeometry

from worker.common.errors import InvalidInputError
from worker.common.fields import mapping, quoted
from worker.common.file_types import kind_of
from worker.common.geometry import WORLD, box_shape
from worker.common.json_text import as_text, parse_json
from worker.settings.storage import split_words

_FORMS = "must be west,south,east,north, GeoJSON or a GeoJSON file"
_BOX = re.compile(r"([-+\d.,\s\[\]]|(?<=\d)[eE])+")
_WKT = re.compile(r"(?i)\s*(SRID=\d+;)?(MULTI)?POLYGON\s*Z?\s*\(")
_TYPES = [
    "GeometryCollection",
    *(many + kind for many in ("", "Multi") for kind in ("Polygon", "LineString", "Point")),
]


def read_area(text: str) -> str:
    """Returns the area as one GeoJSON geometry. A ValueError says what is wrong."""
    text = text.strip()
    try:
        area = _box(text) if _BOX.fullmatch(text) else _geojson(text)
    except (ValueError, InvalidInputError) as error:
        raise ValueError(f"{_FORMS}: {error}") from None
    if not area.area > 0:
        raise ValueError("must enclose an area, which points, lines and empty features do not")
    if not shapely.box(*WORLD).covers(area):
        bounds = ",".join(f"{each:.7g}" for each in area.bounds)
        detail = f"in degrees, with the longitude first, but this spans {bounds}"
        raise ValueError(f"must enclose an area {detail}")
    return shapely.to_geojson(area)


def _box(text: str) -> BaseGeometry:
    if len(words := split_words(text)) != 4:
        raise ValueError(f"a box has four numbers with commas between, not {len(words)}")
    west, south, east, north = map(float, words)
    return box_shape((west, south, east, north))


def _geojson(text: str) -> BaseGeometry:
    subject = "the text"
    if not (text.startswith(("{", "[")) or _WKT.match(text)):
        subject, text = "the file", _file_text(text)
    if _WKT.match(text):
        raise ValueError("this is WKT")
    shapes = [_shape(each) for each in _geometries(parse_json(text, subject))]
    parts = shapely.get_parts(shapes or [shapely.Polygon()])
    return shapely.union_all(shapely.make_valid(parts))


def _file_text(path: str) -> str:
    try:
        data = Path(path).read_bytes()
    except FileNotFoundError:
        raise ValueError(f"there is no file {path[:200]}") from None
    except OSError as error:
        raise ValueError(f"{path[:200]} cannot be read: {error.strerror}") from None
    if kind := kind_of(data):
        raise ValueError(f"this is {kind[0]}")
    return as_text(data)


def _geometries(node: Any) -> Iterator[Any]:
    """Yields the geometries in GeoJSON, but for null ones, which GEOS refuses."""
    if isinstance(node, list):
        for each in node:
            yield from _geometries(each)
    elif "features" in mapping(node):
        yield from _geometries(node["features"])
    elif mapping(node).get("type") == "Feature":
        yield from _geometries(node.get("geometry"))
    elif node is not None:
        yield node


def _shape(geometry: Any) -> BaseGeometry:
    if (kind := mapping(geometry).get("type")) not in _TYPES:
        found = f"`type` is {quoted(kind)}" if kind else f"{quoted(geometry)} has no `type`"
        raise ValueError(f"{found}, where 'Polygon', 'MultiPolygon' or 'Feature' is expected")
    try:
        return shapely.from_geojson(json.dumps(geometry))
    except shapely.errors.ShapelyError as error:
        if "closed" in str(error):
            raise ValueError("a ring is not closed: repeat its first point at its end") from None
        why = "its `coordinates` must be rings of four or more [longitude, latitude] numbers"
        raise ValueError(f"a {kind} is malformed: {why} ({str(error)[:200]})") from None
