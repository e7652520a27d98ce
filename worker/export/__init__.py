"""Writes a layer of many results as one file, a batch at a time."""

import os
import tempfile
from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import pyarrow as pa

from worker.export import gdal, pmtiles
from worker.export.layer import Layer
from worker.export.ordering import by_place, sorted_by_place
from worker.export.selection import Selection, footprints_layer
from worker.results.writers import GeoJsonWriter, GeoParquetWriter

__all__ = ["SUFFIXES", "Selection", "by_place", "footprints_layer", "write_layer"]

SUFFIXES = (".parquet", *gdal.FORMATS, ".geojson", ".pmtiles")


def write_layer(layer: Layer, file: Path, warn: Callable[[str], None]) -> int:
    """Writes the layer, and counts its rows. The file appears whole or not at all."""
    count = 0

    def counted() -> Iterator[pa.RecordBatch]:
        nonlocal count
        for rows in layer.rows:
            count += rows.num_rows
            yield rows

    file.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=".rooftrace-", dir=file.parent) as scratch:
        partial = Path(scratch, layer.name + file.suffix.lower())
        _write(replace(layer, rows=counted()), partial, warn)
        with partial.open("rb+") as written:  # a network disk reports that it is full only now
            os.fsync(written.fileno())
        partial.replace(file)
    return count


def _write(layer: Layer, path: Path, warn: Callable[[str], None]) -> None:
    if path.suffix == ".parquet":
        writer = GeoParquetWriter(path, may_be_cut=layer.may_be_cut, columns=layer.columns)
        _add_all(writer, sorted_by_place(layer.rows))
    elif path.suffix == ".geojson":
        _add_all(GeoJsonWriter(path), layer.rows)
    elif path.suffix == ".pmtiles":
        pmtiles.write(path, layer)
    else:
        gdal.write(path, layer, warn)


def _add_all(writer: GeoParquetWriter | GeoJsonWriter, batches: Iterator[pa.RecordBatch]) -> None:
    with closing(writer):
        for rows in batches:
            writer.add(rows)
