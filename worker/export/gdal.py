"""Writes GeoPackage and FlatGeobuf files through GDAL, from a stream of rows."""

from collections.abc import Callable, Iterator
from pathlib import Path

import pyarrow as pa

from worker.common.errors import RooftraceError
from worker.common.extras import import_extra
from worker.export.selection import SelectedRows
from worker.results.columns import COLUMNS, LAYER, PROPERTIES

FORMATS = {".gpkg": "GPKG", ".fgb": "FlatGeobuf"}

_SCHEMA = pa.schema([COLUMNS.field(name) for name in (*PROPERTIES, "geometry")])
# GDAL builds FlatGeobuf's index in memory, at over 100 bytes a row.
_MOST_INDEXED_ROWS = 3_000_000
_GPKG_INDEX_BYTES = 400 * 2**20  # beyond this GDAL goes on with it on disk


def write(path: Path, rows: SelectedRows, warn: Callable[[str], None]) -> None:
    pyogrio = import_extra("pyogrio", f"a {path.suffix} file")
    pyogrio.set_gdal_config_options({"OGR_GPKG_MAX_RAM_USAGE_RTREE": _GPKG_INDEX_BYTES})
    stream = _WatchedRows(rows)
    try:
        pyogrio.write_arrow(
            pa.RecordBatchReader.from_batches(_SCHEMA, stream),
            path,
            layer=LAYER,
            driver=FORMATS[path.suffix],
            geometry_name="geometry",
            geometry_type="Unknown" if rows.may_be_cut else "Polygon",
            crs="EPSG:4326",
            layer_options=_index_options(rows, warn) if path.suffix == ".fgb" else {},
        )
    except RuntimeError as error:
        raise stream.fault or RooftraceError("cannot_write", f"GDAL failed: {error}") from None


def _index_options(rows: SelectedRows, warn: Callable[[str], None]) -> dict[str, str]:
    if rows.most <= _MOST_INDEXED_ROWS or sum(map(len, rows)) <= _MOST_INDEXED_ROWS:
        return {}
    warn(
        f"a FlatGeobuf of over {_MOST_INDEXED_ROWS:,} footprints gets no spatial index: "
        "for box queries, write .parquet or .gpkg"
    )
    return {"SPATIAL_INDEX": "NO"}


class _WatchedRows:
    """Passes rows on and keeps any error in reading them, since GDAL reports only a failure."""

    def __init__(self, rows: SelectedRows) -> None:
        self._rows = rows
        self.fault: BaseException | None = None

    def __iter__(self) -> Iterator[pa.RecordBatch]:
        try:
            for rows in self._rows:
                yield rows.select(_SCHEMA.names)
        except (Exception, KeyboardInterrupt) as error:
            self.fault = error
            raise
