"""The file formats of a layer. Each gives its features in its own CRS, a batch at a time."""

import json
import shutil
import tempfile
import zipfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple, Protocol, cast

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import shapely
from shapely.geometry.base import BaseGeometry

from detector.types import Array
from worker.common.extras import import_extra
from worker.common.fields import Json, listed, mapping, text
from worker.storage import Blob, hrefs
from worker.storage.blob import BlobStream

_BATCH_ROWS = 50_000
_EDGES = ("xmin", "ymin", "xmax", "ymax")
_ID_COLUMNS = ("building_id", "id")
_OTHER_ID_COLUMNS = ("gers_id", "osm_id", "uuid", "uid", "objectid", "fid")
_DEGREES = "OGC:CRS84"


class LayerFaultError(Exception):
    """What is wrong with a layer, as the rest of a sentence that starts with its name."""


class Features(NamedTuple):
    shapes: Array
    ids: Array
    fields: dict[str, Array]
    """The columns that were asked for, with None where the file lacks one."""


class FeatureFile(Protocol):
    crs: str | None
    geometry_types: set[str]
    """Empty if the file does not say."""

    def read(self, boxes: Array, fields: Sequence[str]) -> Iterator[Features]:
        """At least the features that touch one of the boxes, each once."""

    def close(self) -> None: ...


class GeoJsonFile:
    """Parsed whole, so that it needs no GDAL."""

    def __init__(self, blob: Blob) -> None:
        with _unreadable("GeoJSON", ValueError, RecursionError, shapely.errors.ShapelyError):
            document = mapping(json.loads(blob.read(0, blob.size)))
            if document.get("type") not in ("FeatureCollection", "Feature"):
                raise LayerFaultError("is not a GeoJSON FeatureCollection")
            features = [mapping(each) for each in listed(document.get("features", document))]
            geometries = [each.get("geometry") for each in features]
            texts = np.array([json.dumps(each) if each else None for each in geometries], object)
            shapes = shapely.from_geojson(texts, on_invalid="ignore")
            for index in np.flatnonzero(shapely.is_missing(shapes) & texts.astype(bool)):
                shapes[index] = _loose_shape(geometries[index])
        self._shapes, self._ids = shapes, _ids(_feature_ids(features), range(len(features)))
        self._properties = [mapping(each.get("properties")) for each in features]
        self._bounds = shapely.bounds(shapes)
        self.geometry_types = {each.geom_type for each in shapes if each is not None}
        self.crs = text(mapping(mapping(document.get("crs")).get("properties")).get("name")) or None
        if self.crs is None and not (np.abs(self._bounds) > (360, 90) * 2).any():
            self.crs = _DEGREES

    def read(self, boxes: Array, fields: Sequence[str]) -> Iterator[Features]:
        near = np.flatnonzero(_touch(self._bounds, boxes))
        values = {
            name: _objects([self._properties[at].get(name) for at in near]) for name in fields
        }
        yield Features(self._shapes[near], self._ids[near], values)

    def close(self) -> None:
        pass


class GeoParquetFile:
    """Row groups whose statistics lie outside the boxes are never fetched."""

    def __init__(self, blob: Blob) -> None:
        with _unreadable("Parquet", pa.ArrowException, OSError, ValueError):
            stream = cast(BinaryIO, BlobStream(blob))
            self._file = pq.ParquetFile(stream, buffer_size=2**20, pre_buffer=False)
            geo = mapping(json.loads((self._file.metadata.metadata or {}).get(b"geo", "{}")))
        schema = self._file.schema_arrow
        self._geometry = text(geo.get("primary_column"))
        if self._geometry not in schema.names:
            raise LayerFaultError("is Parquet but not GeoParquet: it has no `geo` metadata")
        column = mapping(mapping(geo.get("columns")).get(self._geometry))
        crs = column.get("crs", _DEGREES)
        self.crs = json.dumps(crs) if isinstance(crs, dict) else text(crs) or None
        self.geometry_types = set(map(text, listed(column.get("geometry_types"))))
        self._id = _id_column(schema.names)
        covering = listed(mapping(mapping(column.get("covering")).get("bbox")).get("xmin"))
        box = covering[0] if covering else "bbox"
        paths = [self._file.schema.column(at).path for at in range(self._file.metadata.num_columns)]
        has_box = all(f"{box}.{edge}" in paths for edge in _EDGES)
        self._box = box if has_box else None
        self._edge_columns = [paths.index(f"{box}.{edge}") for edge in _EDGES] if has_box else []

    def read(self, boxes: Array, fields: Sequence[str]) -> Iterator[Features]:
        present = [name for name in fields if name in self._file.schema_arrow.names]
        columns, first_row = list(filter(None, (self._geometry, self._id, self._box, *present))), 0
        with _unreadable("Parquet", pa.ArrowException, OSError, shapely.errors.ShapelyError):
            for index in range(self._file.num_row_groups):
                group, row = self._file.metadata.row_group(index), first_row
                first_row += group.num_rows
                if not _touch(self._group_bounds(group), boxes).any():
                    continue
                for rows in self._file.iter_batches(_BATCH_ROWS, [index], columns, False):
                    yield self._features(rows, row, boxes, fields)
                    row += rows.num_rows

    def close(self) -> None:
        self._file.close()

    def _group_bounds(self, group: Any) -> Array:
        """The box of a row group, which is endless if the file does not state it."""
        stated = [group.column(index).statistics for index in self._edge_columns]
        if stated and all(each is not None and each.has_min_max for each in stated):
            return np.array([[stated[0].min, stated[1].min, stated[2].max, stated[3].max]])
        return np.array([[-np.inf, -np.inf, np.inf, np.inf]])

    def _features(
        self, rows: pa.RecordBatch, first_row: int, boxes: Array, fields: Sequence[str]
    ) -> Features:
        numbers = np.arange(rows.num_rows)
        if self._box:
            box = cast(pa.StructArray, rows[self._box])
            edges = [box.field(edge).to_numpy(zero_copy_only=False) for edge in _EDGES]
            numbers = numbers[_touch(np.column_stack(edges), boxes)]
        shapes = _arrow_shapes(rows[self._geometry].take(numbers))
        touches = _touch(shapely.bounds(shapes), boxes)
        numbers = numbers[touches]
        stated = rows[self._id].take(numbers).to_pylist() if self._id else None
        ids = _ids(stated, (numbers + first_row).tolist())
        return Features(shapes[touches], ids, _fields(rows.take(numbers), fields))


class GdalFile:
    """GeoPackage, FlatGeobuf and Shapefile. GDAL is given a local copy of a remote file."""

    def __init__(self, href: str, blob: Blob) -> None:
        self._pyogrio = import_extra("pyogrio", f"reading {hrefs.name(href)}")
        self._errors = (self._pyogrio.errors.DataSourceError, self._pyogrio.errors.DataLayerError)
        with ExitStack() as stack, _unreadable("a layer", *self._errors, zipfile.BadZipFile):
            self._path = _shapefile_in(_local_path(href, blob, stack))
            self._layer = _building_layer(self._pyogrio.list_layers(self._path))
            info = self._pyogrio.read_info(self._path, layer=self._layer)
            self._stack = stack.pop_all()
        self.crs = None if "Undefined" in (info["crs"] or "") else info["crs"]
        self.geometry_types = {info["geometry_type"]}
        is_keyed = info["fid_column"].lower() in _ID_COLUMNS
        self._names = info["fields"].tolist()
        self._id = None if is_keyed else _id_column(self._names)

    def read(self, boxes: Array, fields: Sequence[str]) -> Iterator[Features]:
        seen: set[int] = set()
        with _unreadable("a layer", *self._errors, pa.ArrowException, OSError):
            for box in boxes:
                for rows in self._batches(tuple(box) if np.isfinite(box).all() else None, fields):
                    numbers = rows.column(0).to_numpy().tolist()
                    is_new = np.array([each not in seen for each in numbers], bool)
                    seen.update(numbers)
                    ids = _ids(rows[self._id].to_pylist() if self._id else None, numbers)
                    values = _fields(rows.filter(is_new), fields)
                    yield Features(_arrow_shapes(rows.columns[-1])[is_new], ids[is_new], values)

    def close(self) -> None:
        self._stack.close()

    def _batches(
        self, box: tuple[float, ...] | None, fields: Sequence[str]
    ) -> Iterator[pa.RecordBatch]:
        """The feature's number comes first in each, and its geometry last."""
        with self._pyogrio.open_arrow(
            self._path,
            layer=self._layer,
            columns=[name for name in self._names if name in (self._id, *fields)],
            bbox=box,
            return_fids=True,
            batch_size=_BATCH_ROWS,
            use_pyarrow=True,
        ) as (_, batches):
            yield from batches


@contextmanager
def _unreadable(kind: str, *errors: type[Exception]) -> Iterator[None]:
    try:
        yield
    except errors as error:
        raise LayerFaultError(f"cannot be read as {kind}: {str(error)[:200]}") from None


def _touch(bounds: Array, boxes: Array) -> Array:
    """For each row of bounds, whether it touches any of the boxes."""
    overlap = (bounds[:, None, :2] <= boxes[:, 2:]) & (bounds[:, None, 2:] >= boxes[:, :2])
    return np.count_nonzero(overlap.all(axis=2), axis=1) > 0


def _fields(rows: pa.RecordBatch, names: Sequence[str]) -> dict[str, Array]:
    present = rows.schema.names
    return {
        name: _objects(rows[name].to_pylist() if name in present else [None] * rows.num_rows)
        for name in names
    }


def _objects(values: list[Any]) -> Array:
    return np.fromiter(values, object, len(values))


def _id_column(names: Sequence[str]) -> str | None:
    """The first column with a usual name for an id, or else the only one that ends in `_id`."""
    by_word = {name.lower(): name for name in names}
    endings = [word for word in by_word if word.endswith("_id")]
    choices = (*_ID_COLUMNS, *_OTHER_ID_COLUMNS, *(endings if len(endings) == 1 else ()))
    return next((by_word[word] for word in choices if word in by_word), None)


def _feature_ids(features: list[Json]) -> list[Any]:
    """A property that is called an id outranks the feature's own, which is often a row number."""
    properties = [mapping(each.get("properties")) for each in features]
    column = _id_column(sorted({name for each in properties for name in each}))
    own = [each.get("id") for each in features]
    if column is None or (column.lower() not in _ID_COLUMNS and None not in own):
        return own
    return [each.get(column, fallback) for each, fallback in zip(properties, own, strict=True)]


def _ids(stated: list[Any] | None, numbers: Iterable[int]) -> Array:
    """Ids as text. A Shapefile stores a long whole number as a float."""

    def as_text(value: Any) -> str:
        if isinstance(value, bytes):
            return value.hex()
        return str(int(value) if isinstance(value, float) and value.is_integer() else value)

    values = [
        number if stated is None or stated[index] is None else stated[index]
        for index, number in enumerate(numbers)
    ]
    return np.array([as_text(each) for each in values], object)


def _loose_shape(geometry: Any) -> BaseGeometry:
    """A geometry that the strict parser refuses, such as a ring that is not closed."""
    try:
        return shapely.geometry.shape(geometry)
    except (ValueError, TypeError, KeyError, AttributeError, IndexError):
        raise LayerFaultError(f"has a geometry that is not GeoJSON: {str(geometry)[:80]}") from None


def _arrow_shapes(column: Any) -> Array:
    """Shapes from a column of WKB, or of GeoArrow's nested lists of points."""
    if not len(column):
        return np.empty(0, object)
    column = getattr(column, "storage", column)
    offsets: list[Array] = []
    while pa.types.is_list(column.type) or pa.types.is_large_list(column.type):
        lengths = column.value_lengths().fill_null(0).to_numpy()
        offsets.insert(0, np.concatenate([[0], np.cumsum(lengths)]))
        column = column.flatten()
    if not offsets:
        return shapely.from_wkb(column.to_numpy(zero_copy_only=False), on_invalid="fix")
    kind = shapely.GeometryType.POLYGON if len(offsets) == 2 else shapely.GeometryType.MULTIPOLYGON
    points = np.column_stack([column.field(axis).to_numpy() for axis in "xy"])
    return shapely.from_ragged_array(kind, points, offsets)


def _local_path(href: str, blob: Blob, stack: ExitStack) -> Path:
    if hrefs.scheme(href) == "file" and not hrefs.zip_and_member(href):
        return Path(hrefs.local_path(href))
    suffix = Path(hrefs.name(href)).suffix
    if suffix.lower() == ".shp":
        raise LayerFaultError("is only one file of a Shapefile: zip it with the others")
    path = Path(stack.enter_context(tempfile.TemporaryDirectory())) / f"layer{suffix}"
    with path.open("wb") as copy:
        shutil.copyfileobj(BlobStream(blob), copy, 2**23)
    return path


def _shapefile_in(path: Path) -> str:
    """GDAL's name for the one Shapefile in a zip, at any depth. Any other path stays as it is."""
    if path.suffix.lower() != ".zip":
        return str(path)
    with zipfile.ZipFile(path) as archive:
        names = [name for name in archive.namelist() if not name.startswith("__MACOSX")]
    shapefiles = [(name, "Unknown") for name in names if name.lower().endswith(".shp")]
    if not shapefiles:
        raise LayerFaultError("holds no Shapefile")
    return f"/vsizip/{path}/{_building_layer(shapefiles)}"


def _building_layer(layers: Iterable[Sequence[str]]) -> str:
    """Of names and geometry types: the only layer of polygons, or the one named for buildings."""
    spatial = {name: kind for name, kind in layers if kind}
    if not spatial:
        raise LayerFaultError("holds no geometry")
    polygons = [name for name, kind in spatial.items() if "Polygon" in kind or kind == "Unknown"]
    named = [name for name in polygons if "building" in name.lower() or "footprint" in name.lower()]
    if len(choices := named or polygons or list(spatial)[:1]) > 1:
        raise LayerFaultError(f"holds several layers ({', '.join(choices)}): save one by itself")
    return choices[0]
