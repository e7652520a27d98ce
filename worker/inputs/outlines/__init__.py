"""Reads a user's own layer of building outlines, in any CRS, only within a box.

with open_outlines(href, reader) as layer:
    outlines = layer.within((west, south, east, north))
"""

from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import PurePosixPath

import numpy as np
import shapely
from pyproj import CRS, Transformer
from pyproj.exceptions import ProjError

from detector.types import Array
from worker.common.errors import InvalidInputError
from worker.common.geometry import WORLD, Box, unwrap_longitudes
from worker.inputs.outlines.formats import (
    FeatureFile,
    GdalFile,
    GeoJsonFile,
    GeoParquetFile,
    LayerFaultError,
)
from worker.storage import Blob, Reader, hrefs

FORMATS = "GeoJSON, GeoPackage, FlatGeobuf, GeoParquet or a zipped Shapefile"

_DEGREES = CRS.from_user_input("OGC:CRS84")
_PARQUET, _JSON = (".parquet", ".geoparquet"), (".geojson", ".json")
_GDAL = (".gpkg", ".fgb", ".shp", ".shz", ".zip")
# A larger GeoJSON file is streamed by GDAL, since parsing it whole takes ten times its size.
_LARGEST_PARSED_BYTES = 100 * 2**20
_MOST_OUTLINES = 5_000_000
_WIDEST_PROJECTED_BOX_DEGREES = 20


@dataclass(frozen=True)
class Outlines:
    """Buildings of a layer, in the order of its file."""

    shapes: Array
    """Valid Polygons and MultiPolygons in longitude and latitude."""
    ids: list[str]
    """From the layer's id column. A feature with no id gets its number in the file."""
    repaired: int
    """How many of the shapes were invalid in the file."""
    left_out: int
    """How many features in the box were points, lines or polygons with no area."""
    fields: dict[str, Array]
    """The other columns that were asked for, with None where the layer lacks one."""


class OutlineLayer:
    """An open layer. Every fault of the file is an InvalidInputError that names it."""

    def __init__(self, href: str, file: FeatureFile, version: str) -> None:
        self.href, self._file = href, file
        self.version = version
        """Changes when the file does."""
        if file.crs is None:
            raise LayerFaultError("states no CRS: assign one, as with `ogr2ogr -a_srs EPSG:...`")
        try:
            self._crs = CRS.from_user_input(file.crs).to_2d()
            self._to_degrees = Transformer.from_crs(self._crs, _DEGREES, always_xy=True)
            self._from_degrees = Transformer.from_crs(_DEGREES, self._crs, always_xy=True)
        except ProjError:
            raise LayerFaultError("has a CRS that cannot be placed on the Earth") from None
        if file.geometry_types and not any(map(_may_be_polygon, file.geometry_types)):
            raise _no_polygons(file.geometry_types)

    def within(self, bounds: Box = WORLD, fields: Sequence[str] = ()) -> Outlines:
        """The outlines that touch a box of west, south, east and north, whole.

        A box may cross the antimeridian, with `east` over 180 or less than `west`. Longitudes
        then run on past 180, so that shapes stay whole.
        """
        west, south, east, north = bounds
        bounds = west, south, east + 360 * (east < west), north
        with _faults_named(self.href):
            shapes, ids, *values = self._read(bounds, fields)
            was_valid, polygons = shapely.is_valid(shapes), _polygons(shapes)
            has_area = shapely.area(polygons) > 0
            if len(shapes) and (shapely.get_dimensions(shapes) < 2).all():
                raise _no_polygons({each.geom_type for each in shapes})
        return Outlines(
            shapes=polygons[has_area],
            ids=ids[has_area].tolist(),
            repaired=int(np.sum(has_area & ~was_valid)),
            left_out=int(np.sum(~has_area)),
            fields={name: each[has_area] for name, each in zip(fields, values, strict=True)},
        )

    def _read(self, bounds: Box, fields: Sequence[str]) -> list[Array]:
        """The shapes in degrees, their ids, and the values of each field."""
        found, count = [[np.empty(0, object)] * (2 + len(fields))], 0
        box = shapely.box(*bounds)
        for batch in self._file.read(self._own_boxes(bounds), fields):
            placed = self._in_degrees(batch.shapes, (bounds[0] + bounds[2]) / 2)
            touches = shapely.intersects(shapely.envelope(placed), box)
            found.append([each[touches] for each in (placed, batch.ids, *batch.fields.values())])
            if (count := count + touches.sum()) > _MOST_OUTLINES:
                raise LayerFaultError(
                    f"has over {_MOST_OUTLINES:,} outlines on the ground asked for"
                )
        return list(map(np.concatenate, zip(*found, strict=True)))

    def _own_boxes(self, bounds: Box) -> Array:
        """Boxes in the layer's CRS that together cover a box in degrees."""
        if bounds[2] - bounds[0] > _WIDEST_PROJECTED_BOX_DEGREES and self._crs != _DEGREES:
            # A projection is not defined so far from its centre.
            return np.array([[-np.inf, -np.inf, np.inf, np.inf]])
        boxes = []
        for turn in (-360, 0, 360):  # a world map is cut at the antimeridian
            side = shapely.affinity.translate(shapely.box(*bounds), turn) & shapely.box(*WORLD)
            if side.area > 0:
                boxes.append(self._from_degrees.transform_bounds(*side.bounds))
        own = np.array([box for box in boxes if np.isfinite(box).all()]).reshape(-1, 4)
        if self._crs.is_geographic:  # some layers count longitude from 0 to 360
            return np.concatenate([own, own[own[:, 0] < 0] + (360, 0, 360, 0)])
        return own

    def _in_degrees(self, shapes: Array, middle: float) -> Array:
        """Each shape whole, on the side of the antimeridian that `middle` is on, or else None."""
        placed = shapely.force_2d(shapes)
        points, owners = shapely.get_coordinates(placed, return_index=True)
        points = np.column_stack(self._to_degrees.transform(*points.T))
        is_lost = ~np.isfinite(points).all(axis=1)
        points[is_lost] = 0
        firsts = points[np.searchsorted(owners, owners), 0]
        points[:, 0] += 360 * np.round((unwrap_longitudes(firsts, middle) - points[:, 0]) / 360)
        placed = shapely.set_coordinates(placed, points)
        placed[owners[is_lost]] = None
        return placed


@contextmanager
def open_outlines(href: str, reader: Reader) -> Iterator[OutlineLayer]:
    """Opens a layer on a disk, in a bucket or on the web. `href` is absolute."""
    with _faults_named(href):
        if _suffix(href) not in (*_PARQUET, *_JSON, *_GDAL):
            raise LayerFaultError(f"is not a layer of outlines: give {FORMATS}")
    with closing(reader.open(href)) as blob:
        with _faults_named(href):
            file = _open_file(href, blob)
        with closing(file):
            with _faults_named(href):
                layer = OutlineLayer(href, file, blob.version())
            yield layer


def _open_file(href: str, blob: Blob) -> FeatureFile:
    if _suffix(href) in _PARQUET:
        return GeoParquetFile(blob)
    if _suffix(href) in _JSON and blob.size <= _LARGEST_PARSED_BYTES:
        return GeoJsonFile(blob)
    return GdalFile(href, blob)


def _suffix(href: str) -> str:
    return PurePosixPath(hrefs.name(href)).suffix.lower()


@contextmanager
def _faults_named(href: str) -> Iterator[None]:
    try:
        yield
    except LayerFaultError as fault:
        raise InvalidInputError("invalid_layer", f"{hrefs.shown(href)} {fault}") from None


def _may_be_polygon(geometry_type: str) -> bool:
    return not any(kind in geometry_type for kind in ("Point", "LineString"))


def _no_polygons(geometry_types: set[str]) -> LayerFaultError:
    kinds = "points" if all("Point" in each for each in geometry_types) else "lines"
    return LayerFaultError(f"holds {kinds}, and not the polygons of buildings' outlines")


def _polygons(shapes: Array) -> Array:
    """Each shape made valid, without its points and lines. One of a single part is a Polygon."""
    shapes = shapes.copy()
    is_plain = shapely.is_valid(shapes) & (
        shapely.get_type_id(shapes) == shapely.GeometryType.POLYGON
    )
    for index in np.flatnonzero(~is_plain):
        valid = shapely.make_valid(shapes[index], method="structure", keep_collapsed=False)
        parts = shapely.get_parts(shapely.get_parts(valid))
        shapes[index] = shapely.union_all(parts[shapely.area(parts) > 0])
    return shapes
