"""Writes the footprints of many results as one file, a batch at a time."""

import tempfile
from collections.abc import Callable, Iterator
from contextlib import closing
from pathlib import Path

import pyarrow as pa

from worker.export import gdal, pmtiles
from worker.export.ordering import by_place, sorted_by_place
from worker.export.selection import SelectedRows, Selection
from worker.results.stored import StoredResult
from worker.results.writers import GeoJsonWriter, GeoParquetWriter

__all__ = ["SUFFIXES", "Selection", "export"]

SUFFIXES = (".parquet", *gdal.FORMATS, ".geojson", ".pmtiles")


def export(
    results: list[StoredResult],
    file: Path,
    selection: Selection,
    *,
    warn: Callable[[str], None],
) -> int:
    """Writes the selected footprints, and counts them. The file appears whole or not at all."""
    rows = SelectedRows(by_place(results), selection)
    file.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=".rooftrace-", dir=file.parent) as scratch:
        partial = Path(scratch, f"footprints{file.suffix.lower()}")
        if partial.suffix == ".parquet":
            _write(GeoParquetWriter(partial, may_be_cut=rows.may_be_cut), sorted_by_place(rows))
        elif partial.suffix == ".geojson":
            _write(GeoJsonWriter(partial), iter(rows))
        elif partial.suffix == ".pmtiles":
            pmtiles.write(partial, rows)
        else:
            gdal.write(partial, rows, warn)
        partial.replace(file)
    return rows.count


def _write(writer: GeoParquetWriter | GeoJsonWriter, batches: Iterator[pa.RecordBatch]) -> None:
    with closing(writer):
        for rows in batches:
            writer.add(rows)
