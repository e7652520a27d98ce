"""Lays one side of a comparison on the grid, and gives any window of it to the judge."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
import pyarrow as pa
import shapely
from shapely.geometry.base import BaseGeometry

from detector.change.side import Side, measure_paleness
from detector.scan.contrast import REACH_PX
from detector.scan.picture import Picture
from detector.scan.tiling import Window
from detector.types import Array
from worker.common.geometry import DECIMALS, area_m2, cut_at_antimeridian
from worker.inputs.outlines import Outlines
from worker.raster.grid import Grid
from worker.raster.mosaic import Mosaic
from worker.raster.readahead import ReadAhead
from worker.raster.scene import Scene
from worker.results.columns import COLUMNS, box_column, edges_of, shapes_of
from worker.results.coverage import read_coverage
from worker.results.footprints import read_rows
from worker.results.stored import StoredResult

_PASSED_ON = {"coarse_pixels", "poor_image"}
"""The warnings of a result that bear on its changes."""
_SEARCHED_MARGIN_PX = 64


@dataclass(frozen=True, kw_only=True)
class PlacedSide:
    """Outlines stay in their rows until a window needs them, which takes a tenth of the memory."""

    grid: Grid
    rows: pa.Table
    """Has `id`, `area_m2`, `bbox` and `geometry`. A result's has `confidence` and `height_m`."""
    warnings: set[str]
    result: StoredResult | None = None
    """None for a layer."""
    searched: BaseGeometry | None = None
    """In pixels. None for a layer, which speaks for all ground."""
    scene: Scene | None = None
    shadow_azimuth: float | None = None

    @classmethod
    def of_result(cls, result: StoredResult, scene: Scene | None, grid: Grid) -> Self:
        coverage, window = read_coverage(result), Window(0, 0, grid.width, grid.height)
        near = (rows.filter(window.meets(_boxes(rows, grid))) for rows in read_rows(result))
        doubts = {
            "pictures_missing": scene is None,
            "unusable_unknown": not coverage.knows_unusable,
        }
        shadow = result.item()["properties"].get("rooftrace:shadow_azimuth")
        return cls(
            grid=grid,
            rows=pa.Table.from_batches(near, COLUMNS).combine_chunks(),
            warnings={*filter(doubts.get, doubts), *_PASSED_ON.intersection(result.warnings)},
            result=result,
            searched=grid.clip(coverage.searched),
            scene=scene,
            shadow_azimuth=None if shadow is None else grid.from_top(shadow),
        )

    @classmethod
    def of_layer(cls, outlines: Outlines, grid: Grid) -> Self:
        rounded = shapely.transform(outlines.shapes, lambda points: points.round(DECIMALS))
        shapes = np.where(shapely.is_valid(rounded), rounded, outlines.shapes)
        stored = cut_at_antimeridian(shapely.orient_polygons(shapes))
        rows = {
            "id": pa.array(outlines.ids, pa.string()),
            "area_m2": np.maximum(area_m2(shapes).round(2), 0.01),
            "bbox": box_column(stored),
            "geometry": pa.array(shapely.to_wkb(stored), pa.binary()),
        }
        doubts = {"outlines_repaired": outlines.repaired, "outlines_left_out": outlines.left_out}
        return cls(grid=grid, rows=pa.table(rows), warnings=set(filter(doubts.get, doubts)))

    @cached_property
    def boxes(self) -> Array:
        """Bounds in pixels that hold each outline."""
        return _boxes(self.rows, self.grid)

    @property
    def centres(self) -> Array:
        return (self.boxes[:, :2] + self.boxes[:, 2:]) / 2

    def outlines(self, indices: Array) -> Array:
        """Returns some of the outlines, in pixels."""
        rows = self.rows.select(["geometry"]).take(indices)
        outlines = shapely.transform(shapes_of(rows), self.grid.to_pixels)
        # The halves of a building that the antimeridian cut touch each other here.
        broken = ~shapely.is_valid(outlines)
        outlines[broken] = shapely.buffer(outlines[broken], 0.01, quad_segs=1)
        return outlines

    def picture(self, width_px: int) -> Picture | None:
        """Returns a reader with a cache of its own, for ground that is so wide."""
        return Picture(Mosaic(self.scene.layers, self.grid), width_px) if self.scene else None

    def window(self, window: Window, picture: Picture | None) -> tuple[Side, Array]:
        """Returns the side in a window's own pixels, and the indices of its outlines there."""

        def moved(points: Array) -> Array:
            return points - window.origin

        indices = np.flatnonzero(window.meets(self.boxes))
        outlines = shapely.transform(self.outlines(indices), moved)
        if self.searched is None:
            return Side(outlines=outlines), indices
        # The margin keeps the window's own edge from passing for that of the searched ground.
        around = shapely.box(*window).buffer(_SEARCHED_MARGIN_PX, join_style="mitre")
        patch = None
        if picture and self.scene:
            ReadAhead(self.scene).window(self._on_own_grid(window, self.scene))
            patch = picture.read(window)
        return Side(
            outlines=outlines,
            confidence=self.rows["confidence"].take(indices).to_numpy(),
            heights_m=self.rows["height_m"].take(indices).to_numpy(),
            searched=shapely.transform(self.searched & around, moved),
            grey=patch.grey if patch else None,
            valid=patch.valid if patch else None,
            paleness=measure_paleness(patch) if patch else None,
            shadow_azimuth=self.shadow_azimuth,
        ), indices

    def _on_own_grid(self, window: Window, scene: Scene) -> Window:
        corners = shapely.get_coordinates(shapely.box(*window))
        places = scene.grid.to_pixels(self.grid.to_lonlat(corners))
        return Window.around(np.hstack([places.min(0), places.max(0)]), REACH_PX, scene.window)


def _boxes(rows: pa.RecordBatch | pa.Table, grid: Grid) -> Array:
    west, south, east, north = edges_of(rows)
    corners = [
        grid.to_pixels(np.column_stack([x, y])) for x in (west, east) for y in (south, north)
    ]
    return np.hstack([np.min(corners, axis=0), np.max(corners, axis=0)])
