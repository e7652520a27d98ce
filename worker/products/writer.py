"""The footprint files of a result, in a scratch folder."""

from collections.abc import Callable, Iterable
from contextlib import closing
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

import numpy as np
import shapely

from detector.types import Array, Footprint
from worker.products import shapes
from worker.products.geojson import GeoJsonWriter
from worker.products.geoparquet import GeoParquetWriter
from worker.products.rows import Rows

FILES = {
    "footprints": "footprints.geojson",
    "geoparquet": "footprints.parquet",
    "preview": "preview.png",
}


@dataclass(frozen=True, kw_only=True)
class Labelling:
    """What a scene's footprints have in common."""

    id_prefix: str
    taken: datetime
    to_lonlat: Callable[[Array], Array]
    at_antimeridian: bool


def write_products(
    batches: Iterable[list[Footprint]], labelling: Labelling, folder: Path
) -> list[int]:
    """Writes both footprint files, and counts the footprints in each tenth of confidence."""
    counts = np.zeros(10, int)
    taken = labelling.taken
    with (
        closing(GeoJsonWriter(folder / FILES["footprints"], taken)) as geojson,
        closing(
            GeoParquetWriter(
                folder / FILES["geoparquet"], taken, may_be_cut=labelling.at_antimeridian
            )
        ) as parquet,
    ):
        for batch in filter(None, batches):
            polygons = np.array([footprint.polygon for footprint in batch])
            if (rows := _rows(batch, polygons, labelling, first=counts.sum() + 1)).ids:
                geojson.add(rows)
                parquet.add(rows)
                tenths = np.minimum(np.multiply(rows.confidence, 10).astype(int), 9)
                counts += np.bincount(tenths, minlength=10)
    return counts.tolist()


def _rows(batch: list[Footprint], polygons: Array, labelling: Labelling, first: int) -> Rows:
    geometry = shapes.to_degrees(polygons, labelling.to_lonlat)
    kept = np.flatnonzero(~shapely.is_empty(geometry))
    batch, geometry = [batch[index] for index in kept], geometry[kept]
    return Rows(
        ids=[f"{labelling.id_prefix}-{number}" for number in range(first, first + len(batch))],
        confidence=[round(float(footprint.confidence), 3) for footprint in batch],
        area_m2=shapes.area_m2(geometry).round(2).tolist(),
        height_m=[footprint.height_m for footprint in batch],
        geometry=shapes.cut_at_antimeridian(geometry) if labelling.at_antimeridian else geometry,
    )
