"""The footprint files of a result, in a scratch folder."""

from collections.abc import Callable, Iterable
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyarrow as pa
import shapely

from detector.types import Array, Footprint
from worker.common.geometry import area_m2, cut_at_antimeridian
from worker.results import shapes
from worker.results.geojson import GeoJsonWriter
from worker.results.geoparquet import GeoParquetWriter
from worker.results.rows import Origin, make_rows

FILES = {
    "footprints": "footprints.geojson",
    "geoparquet": "footprints.parquet",
    "preview": "preview.png",
    "georeferencing": "preview.png.aux.xml",
}
_ID_PREFIX_LETTERS = 12


@dataclass(frozen=True, kw_only=True)
class Labelling(Origin):
    """What a scene's footprints have in common."""

    to_lonlat: Callable[[Array], Array]
    at_antimeridian: bool


def write_products(
    batches: Iterable[list[Footprint]], labelling: Labelling, folder: Path
) -> list[int]:
    """Writes both footprint files, and counts the footprints in each tenth of confidence."""
    counts = np.zeros(10, int)
    may_be_cut = labelling.at_antimeridian
    with (
        closing(GeoJsonWriter(folder / FILES["footprints"])) as geojson,
        closing(GeoParquetWriter(folder / FILES["geoparquet"], may_be_cut=may_be_cut)) as parquet,
    ):
        for batch in filter(None, batches):
            rows = _rows(batch, labelling, first=counts.sum() + 1)
            geojson.add(rows)
            parquet.add(rows)
            tenths = np.minimum((rows["confidence"].to_numpy() * 10).astype(int), 9)
            counts += np.bincount(tenths, minlength=10)
    return counts.tolist()


def _rows(batch: list[Footprint], labelling: Labelling, first: int) -> pa.RecordBatch:
    polygons = np.array([footprint.polygon for footprint in batch])
    geometry = shapes.to_degrees(polygons, labelling.to_lonlat)
    kept = np.flatnonzero(~shapely.is_empty(geometry))
    batch, geometry = [batch[index] for index in kept], geometry[kept]
    prefix = labelling.result_id[-_ID_PREFIX_LETTERS:]
    measured: dict[str, object] = {
        "id": [f"{prefix}-{number}" for number in range(first, first + len(batch))],
        "confidence": [round(float(footprint.confidence), 3) for footprint in batch],
        "area_m2": area_m2(geometry).round(2),
        "height_m": [footprint.height_m for footprint in batch],
    }
    if labelling.at_antimeridian:
        geometry = cut_at_antimeridian(geometry)
    return make_rows(labelling, geometry, measured)
