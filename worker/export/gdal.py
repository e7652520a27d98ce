"""Writes GeoPackage and FlatGeobuf files through GDAL, from a stream of rows."""

import sqlite3
from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from worker.common.errors import RooftraceError
from worker.common.extras import import_extra
from worker.export.layer import ExportLayer

FORMATS = {".gpkg": "GPKG", ".fgb": "FlatGeobuf"}

# GDAL builds FlatGeobuf's index in memory, at over 100 bytes a row.
_MOST_INDEXED_ROWS = 3_000_000
_GPKG_INDEX_BYTES = 400 * 2**20  # beyond this GDAL goes on with it on disk
_GPKG_VERSION = "1.2"  # GDAL 3.6, and so many a QGIS, warns of 1.4


def write(path: Path, layer: ExportLayer, warn: Callable[[str], None]) -> None:
    """Writes the layer to `path`, and may leave a scratch file beside it."""
    pyogrio = import_extra("pyogrio", f"a {path.suffix} file")
    pyogrio.set_gdal_config_options({"OGR_GPKG_MAX_RAM_USAGE_RTREE": _GPKG_INDEX_BYTES})
    is_gpkg = path.suffix == ".gpkg"
    if not is_gpkg and layer.most_rows > _MOST_INDEXED_ROWS:
        layer = _counted(layer, path.with_suffix(".arrow"))
    if not (is_indexed := is_gpkg or layer.most_rows <= _MOST_INDEXED_ROWS):
        warn(
            f"a FlatGeobuf of over {_MOST_INDEXED_ROWS:,} rows gets no spatial index: "
            "for box queries, write .parquet or .gpkg"
        )
    stream = _WatchedRows(layer)
    try:
        pyogrio.write_arrow(
            pa.RecordBatchReader.from_batches(stream.schema, stream),
            path,
            layer=layer.name,
            driver=FORMATS[path.suffix],
            geometry_name="geometry",
            geometry_type="Unknown" if layer.may_be_cut else "Polygon",
            crs="EPSG:4326",
            dataset_options={"VERSION": _GPKG_VERSION} if is_gpkg else {},
            layer_options={} if is_indexed else {"SPATIAL_INDEX": "NO"},
        )
    except RuntimeError as error:
        raise stream.fault or _not_written(f"GDAL failed: {error}") from None
    # GDAL writes the last of a file as it closes it, and a failure then is not reported.
    if (_gpkg_rows(path, layer.name) if is_gpkg else _fgb_rows(path)) != stream.count:
        raise _not_written("GDAL left the file incomplete")
    if stream.had_nul:
        warn(f"a {path.suffix} file cannot hold a NUL in a text, so each is written as U+FFFD")


def _counted(layer: ExportLayer, scratch: Path) -> ExportLayer:
    """Passes the rows through a scratch file, to learn how many they are."""
    count = 0
    options = pa.ipc.IpcWriteOptions(compression="lz4")
    with pa.ipc.new_stream(str(scratch), layer.columns, options=options) as file:
        for rows in layer.rows:
            file.write_batch(rows)
            count += rows.num_rows
    return replace(
        layer, rows=iter(pa.ipc.open_stream(pa.OSFile(str(scratch), "r"))), most_rows=count
    )


def _gpkg_rows(path: Path, layer: str) -> int | None:
    """Counts the rows in the spatial index, which is written last. None if there is no index."""
    try:
        with closing(sqlite3.connect(path)) as database:
            triggers = "SELECT 1 FROM sqlite_master WHERE type = 'trigger' AND name LIKE 'rtree%'"
            (count,) = database.execute(f"SELECT count(*) FROM rtree_{layer}_geom").fetchone()
            return count if database.execute(triggers).fetchone() else None
    except sqlite3.Error:
        return None


def _fgb_rows(path: Path) -> int | None:
    """Counts the rows by reading them. None if that fails."""
    pyogrio = import_extra("pyogrio", "a .fgb file")
    try:
        with pyogrio.open_arrow(path, columns=[], use_pyarrow=True) as (_, batches):
            return sum(map(len, batches))
    except (RuntimeError, OSError, pa.ArrowException):
        return None


def _not_written(why: str) -> RooftraceError:
    return RooftraceError("cannot_write", f"{why}. Is the disk full?")


class _WatchedRows:
    """Passes rows on and keeps any error in reading them, since GDAL reports only a failure."""

    def __init__(self, layer: ExportLayer) -> None:
        self._rows = layer.rows
        self.schema = pa.schema(map(layer.columns.field, [*layer.properties, "geometry"]))
        self.fault: BaseException | None = None
        self.count, self.had_nul = 0, False

    def __iter__(self) -> Iterator[pa.RecordBatch]:
        try:
            for rows in self._rows:
                self.count += rows.num_rows
                columns = [self._without_nul(rows[name]) for name in self.schema.names]
                yield pa.RecordBatch.from_arrays(columns, schema=self.schema)
        except (Exception, KeyboardInterrupt) as error:
            self.fault = error
            raise

    def _without_nul(self, column: "pa.Array[Any]") -> "pa.Array[Any]":
        """Replaces each NUL in a column of text, since GDAL would end the text there."""
        if column.type != pa.string() or not pc.any(pc.match_substring(column, "\0")).as_py():
            return column
        self.had_nul = True
        return pc.replace_substring(column, "\0", "\N{REPLACEMENT CHARACTER}")
