"""A stored result of any size, made by repeating one rendered block and its true buildings."""

import json
import math
import zlib
from collections.abc import Iterator
from contextlib import closing
from datetime import UTC, datetime
from pathlib import Path

import cv2
import numpy as np
import pyarrow as pa
import shapely
import tifffile
from affine import Affine
from PIL import Image

from detector.town import render
from worker.common.geometry import DECIMALS, area_m2
from worker.raster.grid import Grid
from worker.raster.placement import MapGrid
from worker.results.columns import Provenance, make_rows
from worker.results.preview import GREYS
from worker.results.shapes import scene_outline
from worker.results.writers import GeoParquetWriter

_BLOCK_PX, _PIXEL_M, _EPSG = 1024, 0.5, 32631
_PREVIEW_PX = 1600


class City:
    def __init__(self, buildings: int) -> None:
        self._town = render(7, size_px=_BLOCK_PX, pixel_m=_PIXEL_M)
        self._count = buildings
        self._across = math.ceil(math.sqrt(buildings / len(self._town.buildings)))
        self.side_px = self._across * _BLOCK_PX

    def store(self, output: Path, number: int, *, with_imagery: bool = False) -> None:
        """Cities of different numbers lie side by side, five to a row."""
        origin = Provenance(
            source_id=f"city-{number}",
            result_id=f"city-{number}-fused-{number:024x}",
            taken=datetime(2024, 4, 15, 10, 30, tzinfo=UTC),
        )
        (folder := output / origin.result_id).mkdir(parents=True)
        north, east = np.multiply(divmod(number, 5), self.side_px * _PIXEL_M).tolist()
        transform = Affine(_PIXEL_M, 0, 400_000 + east, 0, -_PIXEL_M, 4_900_000 + north)
        grid = Grid(MapGrid(f"EPSG:{_EPSG}", transform), self.side_px, self.side_px)
        with closing(GeoParquetWriter(folder / "footprints.parquet", may_be_cut=False)) as writer:
            for rows in self._rows(origin, grid):
                writer.add(rows)
        (folder / "item.json").write_text(json.dumps(self._item(origin, grid, folder)))
        if with_imagery:
            self._write_preview(folder / "preview.png")
            self._write_raster(folder / "pan.tif", transform)

    def _rows(self, origin: Provenance, grid: Grid) -> Iterator[pa.RecordBatch]:
        rng = np.random.default_rng(0)
        block = np.array([building.polygon for building in self._town.buildings])
        shifts = np.arange(self._across) * _BLOCK_PX
        row = np.concatenate([shapely.transform(block, np.array([x, 0]).__add__) for x in shifts])
        for top, first in zip(shifts, range(0, self._count, len(row)), strict=False):
            pixels = shapely.transform(row[: self._count - first], np.array([0, top]).__add__)
            shapes = shapely.transform(pixels, lambda xy: grid.to_lonlat(xy).round(DECIMALS))
            measured: dict[str, object] = {
                "id": [f"{origin.result_id[-12:]}-{first + at}" for at in range(len(shapes))],
                "confidence": (0.25 + 0.75 * rng.beta(4, 1.5, len(shapes))).round(3),
                "area_m2": area_m2(shapes).round(2),
                "height_m": rng.gamma(4, 1.5, len(shapes)).round(1),
            }
            yield make_rows(origin, shapely.orient_polygons(shapes), measured)

    def _item(self, origin: Provenance, grid: Grid, folder: Path) -> dict[str, object]:
        """Only the fields that `export` and `view` read."""
        outline, bbox = scene_outline(shapely.box(0, 0, grid.width, grid.height), grid.to_lonlat)
        shrunk = grid.placement.transform @ Affine.scale(self.side_px / _PREVIEW_PX)
        return {
            "id": origin.result_id,
            "geometry": shapely.geometry.mapping(outline),
            "bbox": bbox,
            "properties": {
                "datetime": origin.taken.isoformat(),
                "rooftrace:format_version": 1,
                "rooftrace:source_id": origin.source_id,
                "rooftrace:building_count": self._count,
                "rooftrace:area_km2": (self.side_px * _PIXEL_M / 1000) ** 2,
                "rooftrace:warnings": [],
            },
            "links": [{"rel": "derived_from", "href": str(folder / "pan.tif")}],
            "assets": {"preview": {"proj:code": f"EPSG:{_EPSG}", "proj:transform": shrunk[:6]}},
        }

    def _write_preview(self, path: Path) -> None:
        image, side = self._town.image, math.ceil(_PREVIEW_PX / self._across)
        grey = np.interp(image, np.percentile(image, (0.5, 99.5)), (0, 1))
        block = cv2.resize(grey, (side, side), interpolation=cv2.INTER_AREA)
        whole = cv2.resize(np.tile(block, (self._across,) * 2), (_PREVIEW_PX,) * 2)
        picture = Image.fromarray((whole * (GREYS - 1)).astype(np.uint8))
        picture.putpalette(np.linspace(0, 255, GREYS).astype(np.uint8).repeat(3).tobytes())
        picture.save(path)

    def _write_raster(self, path: Path, transform: Affine) -> None:
        """Every tile points at the same bytes: the file is small, and as slow to decode."""
        tiles, block = self._across**2, zlib.compress(self._town.image.tobytes())
        keys = (1, 1, 0, 2, 1024, 0, 1, 1, 3072, 0, 1, _EPSG)
        tifffile.imwrite(
            path,
            iter([block, *[b""] * (tiles - 1)]),
            shape=(self.side_px,) * 2,
            dtype="uint16",
            tile=(_BLOCK_PX,) * 2,
            compression="zlib",
            extratags=[
                ("ModelPixelScaleTag", "d", 3, (_PIXEL_M, _PIXEL_M, 0), True),
                ("ModelTiepointTag", "d", 6, (0, 0, 0, transform.c, transform.f, 0), True),
                ("GeoKeyDirectoryTag", "H", len(keys), keys, True),
            ],
        )
        with tifffile.TiffFile(path, mode="r+") as file:
            for tag in map(file.pages.first.tags.__getitem__, ("TileOffsets", "TileByteCounts")):
                tag.overwrite(tag.value[:1] * tiles)
