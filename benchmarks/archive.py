"""Stores results that are made up of given outlines, with no picture and no detection."""

import hashlib
import json
import math
from contextlib import closing
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np
import shapely
from shapely.geometry.base import BaseGeometry

from detector.types import Array
from worker.common.geometry import (
    DECIMALS,
    EQUATOR_RADIUS_M,
    area_m2,
    bounding_boxes,
    cut_at_antimeridian,
)
from worker.results.columns import Provenance, make_rows
from worker.results.coverage import Coverage, write_coverage
from worker.results.writers import GeoParquetWriter

_BATCH_ROWS = 10_000


class MadeUpArchive:
    """An output. Shapes are given in metres east and north of its `origin`, which is in degrees."""

    def __init__(self, folder: Path, origin: tuple[float, float] = (3.0, 44.25)) -> None:
        self.folder, self._origin, self._stored = folder, np.array(origin), 0
        metres = math.radians(EQUATOR_RADIUS_M)
        self._metres_a_degree = np.array([metres * math.cos(math.radians(origin[1])), metres])

    def in_degrees(self, shapes: Any) -> Any:
        def convert(points: Array) -> Array:
            return (points / self._metres_a_degree + self._origin).round(DECIMALS)

        return shapely.orient_polygons(shapely.transform(shapes, convert))

    def in_metres(self, shapes: Any) -> Any:
        def convert(points: Array) -> Array:
            return ((points - self._origin + 180) % 360 - 180) * self._metres_a_degree

        return shapely.transform(shapes, convert)

    def store(
        self,
        source_id: str,
        taken: str,
        outlines: Any,
        ground: BaseGeometry,
        *,
        confidence: Any = 0.9,
        height_m: Any = None,
        properties: dict[str, Any] | None = None,
    ) -> Path:
        """Stores a result that searched `ground`, later than all before it. Returns its folder."""
        self._stored += 1
        digest = hashlib.sha256(f"{source_id} {self._stored}".encode()).hexdigest()[:24]
        moment = datetime.fromisoformat(taken).replace(tzinfo=UTC)
        origin = Provenance(source_id=source_id, result_id=f"{source_id}-{digest}", taken=moment)
        (folder := self.folder / origin.result_id).mkdir(parents=True)
        outlines = np.array(outlines, object)
        measures = {"confidence": confidence, "height_m": height_m}
        self._write_rows(folder / "footprints.parquet", origin, outlines, ground, measures)
        searched = cut_at_antimeridian(self.in_degrees(np.array([ground, ground.envelope])))
        write_coverage(folder / "coverage.geojson", Coverage(searched[0], shapely.Polygon()))
        stated = {
            "datetime": moment.isoformat(),
            "created": datetime.fromtimestamp(1.7e9 + self._stored, UTC).isoformat(),
            "rooftrace:format_version": 1,
            "rooftrace:source_id": source_id,
            "rooftrace:building_count": len(outlines),
            "rooftrace:area_km2": ground.area / 1e6,
            "rooftrace:warnings": [],
        }
        item = {
            "id": origin.result_id,
            "geometry": shapely.geometry.mapping(searched[1]),
            "bbox": bounding_boxes(searched)[1].tolist(),
            "properties": stated | (properties or {}),
            "links": [{"rel": "derived_from", "href": str(self.folder / f"{source_id}.tif")}],
            "assets": {"coverage": {"href": str(folder / "coverage.geojson")}},
        }
        (folder / "item.json").write_text(json.dumps(item))
        return folder

    def _write_rows(
        self,
        path: Path,
        origin: Provenance,
        outlines: Array,
        ground: BaseGeometry,
        measures: dict[str, Any],
    ) -> None:
        shapely.prepare(inner := ground.buffer(-0.5))
        columns = {name: np.broadcast_to(each, len(outlines)) for name, each in measures.items()}
        with closing(GeoParquetWriter(path, may_be_cut=True)) as writer:
            for start in range(0, len(outlines), _BATCH_ROWS):
                batch = np.s_[start : start + _BATCH_ROWS]
                shapes = self.in_degrees(outlines[batch])
                measured: dict[str, object] = {
                    "id": [f"{origin.result_id[-12:]}-{start + at}" for at in range(len(shapes))],
                    "area_m2": area_m2(shapes).round(2),
                    "cut_by_edge": ~shapely.contains(inner, outlines[batch]),
                    **{name: values[batch].tolist() for name, values in columns.items()},
                }
                writer.add(make_rows(origin, cut_at_antimeridian(shapes), measured))
