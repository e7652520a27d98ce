"""Moves roofs onto their bases. In an oblique view, a roof leans away from the satellite."""

import math
from typing import Any

import numpy as np
import pyarrow as pa
import shapely

from detector.change.match import moved
from detector.types import Array
from worker.buildings.columns import AT_BASE
from worker.common.geometry import (
    DECIMALS,
    EQUATOR_RADIUS_M,
    cut_at_antimeridian,
    unwrap_longitudes,
)
from worker.results.columns import box_column, edges_of, shapes_of
from worker.results.stored import StoredResult


def lean_of(result: StoredResult) -> Array:
    """How far east and north a roof lies of its base, per metre of height. NaN if not known."""
    if result.view_azimuth is None or result.incidence is None:
        return np.full(2, 0.0 if result.incidence == 0 else np.nan)
    azimuth, incidence = math.radians(result.view_azimuth), math.radians(result.incidence)
    return np.array([math.sin(azimuth), math.cos(azimuth)]) * math.tan(incidence)


def rows_at_base(result: StoredResult, rows: pa.RecordBatch) -> pa.RecordBatch:
    """Moves a result's footprints onto their bases where it can, and adds the column `at_base`."""
    metres = -rows["height_m"].to_numpy(zero_copy_only=False)[:, None] * lean_of(result)
    is_known = np.isfinite(metres).all(axis=1)
    west, south, east, _ = edges_of(rows)
    steps = np.degrees(np.nan_to_num(metres) / EQUATOR_RADIUS_M)
    steps[:, 0] /= np.cos(np.radians(south))
    shapes = shapes_of(rows)
    for index in np.flatnonzero(west > east):
        shapes[index] = shapely.union_all(
            shapely.get_parts(shapely.transform(shapes[index], _east))
        )
    shapes = shapely.transform(moved(shapes, steps), lambda points: points.round(DECIMALS))
    shapes = shapely.orient_polygons(cut_at_antimeridian(shapes))
    columns: dict[str, Any] = dict(zip(rows.schema.names, rows.columns, strict=True))
    columns |= {"bbox": box_column(shapes), "geometry": shapely.to_wkb(shapes)}
    return pa.RecordBatch.from_pydict(
        columns | {AT_BASE.name: is_known}, rows.schema.append(AT_BASE)
    )


def _east(points: Array) -> Array:
    return np.column_stack([unwrap_longitudes(points[:, 0], 180), points[:, 1]])
