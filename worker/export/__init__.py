"""Writes a layer of many results as one file, a batch at a time."""

import os
import tempfile
from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import pyarrow as pa

from worker.export import gdal, pmtiles
from worker.export.layer import ExportLayer
from worker.export.ordering import by_place, sorted_by_place
from worker.export.request import SUFFIXES, ExportRequest
from worker.export.selection import chosen_results, footprints_layer, pooled_layer
from worker.results.current import Inventory, Stage, no_stage
from worker.results.writers import GeoJsonWriter, GeoParquetWriter
from worker.settings import Settings
from worker.storage import Access

__all__ = ["SUFFIXES", "ExportRequest", "Exported", "export"]


class Exported(NamedTuple):
    rows: int
    scenes: int


def export(
    inventory: Inventory,
    request: ExportRequest,
    settings: Settings,
    *,
    warn: Callable[[str], None],
    stage: Stage = no_stage,
) -> Exported:
    """Writes the layer that is asked for. The file appears whole or not at all."""
    results = chosen_results(inventory, request)
    if request.layer == "footprints":
        layer = footprints_layer(by_place(results), request, stage)
    else:
        access = Access.for_user(inventory.output.href(""), settings)
        layer = pooled_layer(inventory, request, settings, access, warn, stage)
    return Exported(_write_whole(layer, request.file, warn), len(results))


def _write_whole(layer: ExportLayer, file: Path, warn: Callable[[str], None]) -> int:
    """Writes the layer to a scratch file that then replaces `file`, and counts its rows."""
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


def _write(layer: ExportLayer, path: Path, warn: Callable[[str], None]) -> None:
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
