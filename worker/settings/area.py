"""An area of interest, as a box, as GeoJSON or as a GeoJSON file."""

import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import shapely

from worker.common.file_types import kind_of
from worker.common.geometry import WORLD, box_shape
from worker.settings.storage import split_words

_FORMS = "must be west,south,east,north, GeoJSON or a GeoJSON file"
_BOX = re.compile(r"([-+\d.,\s\[\]]|(?<=\d)[eE])+")
_NOWHERE = shapely.Polygon()
_FAULTS = (OSError, ValueError, TypeError, RecursionError, shapely.errors.ShapelyError)


def read_area(text: str) -> str:
    """As one GeoJSON geometry. A ValueError says what is wrong."""
    text = text.strip()
    try:
        area = _box(text) if _BOX.fullmatch(text) else _geojson(text)
    except _FAULTS as error:
        raise ValueError(_FORMS + _cause(error, text)) from None
    if not (area.area > 0 and shapely.box(*WORLD).covers(area)):
        raise ValueError("must enclose an area, in degrees of longitude and latitude")
    return shapely.to_geojson(area)


def _box(text: str) -> shapely.Geometry:
    west, south, east, north = map(float, split_words(text))
    return box_shape((west, south, east, north))


def _geojson(text: str) -> shapely.Geometry:
    """`json` tells UTF-8, 16 and 32 apart by itself."""
    document = json.loads(text if text.startswith("{") else Path(text).read_bytes())
    shapes = [shapely.from_geojson(json.dumps(each)) for each in _geometries(document)]
    return shapely.union_all(shapely.make_valid(shapely.get_parts(shapes))) if shapes else _NOWHERE


def _geometries(node: Any) -> Iterator[Any]:
    """A feature may have a null geometry, which GEOS refuses."""
    if isinstance(node, dict) and "features" in node:
        for feature in node["features"]:
            yield from _geometries(feature)
    elif isinstance(node, dict) and node.get("type") == "Feature":
        yield from _geometries(node.get("geometry"))
    elif node is not None:
        yield node


def _cause(error: Exception, text: str) -> str:
    if isinstance(error, FileNotFoundError):
        return f": there is no file {text[:200]}"
    if isinstance(error, UnicodeError | json.JSONDecodeError) and not text.startswith("{"):
        return f", and this is {kind[0]}" if (kind := kind_of(Path(text).read_bytes())) else ""
    return ""
