"""Draws a small picture of the scene, with its outlines and with its unusable ground tinted."""

import io
import math
from itertools import pairwise
from pathlib import Path
from xml.etree import ElementTree

import cv2
import numpy as np
import shapely
from affine import Affine
from PIL import Image
from pyproj import CRS
from pyproj.exceptions import ProjError

from detector.outline.overlaps import polygons_of, rings_of
from detector.scan.overview import Overview
from detector.scan.tiling import CELL_PX, Window
from detector.types import Array, Footprint, Mask
from worker.common.fields import Json
from worker.raster.placement import MapGrid
from worker.results.item import FILES
from worker.results.stored import StoredResult, damaged

# A palette makes the PNG a third of the work that RGB is. These are its indices.
GREYS = 128
OUTLINE, CLEAR, UNUSABLE = GREYS, GREYS + 1, GREYS + 2
GAMMA = 0.75

_LONGEST_SIDE_PX = 1600
_SUBPIXEL_BITS = 3
_STRIPE_PX = 6
_FLAT_DETAIL, _LAND_DETAIL = 0.08, 0.25
_FLAT_GAIN = 0.6
_LEVELS = (255 * np.linspace(0, 1, GREYS) ** GAMMA).astype(np.uint8)
_PALETTE = _LEVELS.repeat(3).tobytes() + bytes([255, 48, 96, 0, 0, 0, 244, 214, 150, 226, 186, 104])
_LONGEST_WKT = 2000
_UNUSABLE_GREY = 200
_FILL_PX = (3, 7, 31)


def shrink_for(scene: Window) -> int:
    """Returns how many of the scene's pixels lie along one of the preview's."""
    return math.ceil(max(scene.shape) / _LONGEST_SIDE_PX)


class Preview:
    def __init__(self, overview: Overview) -> None:
        self._overview = overview
        self._outlines, self._roofs = np.zeros((2, *overview.window.shape), np.uint8)

    @property
    def roofs(self) -> Mask:
        return self._roofs.view(bool)

    def draw(self, footprints: list[Footprint]) -> None:
        rings, _ = rings_of(polygons_of(footprints))
        points = (shapely.get_coordinates(rings) / self._overview.shrink - 0.5) * 2**_SUBPIXEL_BITS
        corners, ends = points.round().astype(np.int32), shapely.get_num_coordinates(rings).cumsum()
        if lines := [corners[start:stop] for start, stop in pairwise([0, *ends.tolist()])]:
            cv2.polylines(self._outlines, lines, isClosed=False, color=(1,), shift=_SUBPIXEL_BITS)
            cv2.fillPoly(self._roofs, lines, (1,), shift=_SUBPIXEL_BITS)

    def save(self, path: Path, cloud: Mask) -> None:
        overview = self._overview
        picture = (_greys(overview, cloud) * (GREYS - 0.5)).astype(np.uint8)
        picture[overview.valid == 0] = CLEAR
        rows, columns = np.nonzero(cloud | (overview.fill > overview.valid))
        picture[rows, columns] = UNUSABLE + (rows + columns) // _STRIPE_PX % 2
        picture[self._outlines.view(bool)] = OUTLINE
        image = Image.fromarray(picture)
        image.putpalette(_PALETTE)
        image.save(path, "PNG", transparency=CLEAR, compress_level=1)


def write_georeferencing(path: Path, placement: MapGrid, overview: Overview) -> Json:
    """Writes where the preview lies as GDAL's `.aux.xml`, and returns the same as STAC fields."""
    crs, transform = CRS(placement.crs), placement.transform @ Affine.scale(overview.shrink)
    root = ElementTree.Element("PAMDataset")
    ElementTree.SubElement(root, "SRS").text = wkt = crs.to_wkt()
    ElementTree.SubElement(root, "GeoTransform").text = ", ".join(map(str, transform.to_gdal()))
    ElementTree.ElementTree(root).write(path, "utf-8")
    code = crs.to_epsg(min_confidence=90)
    fields: Json = {"proj:code": code and f"EPSG:{code}"}
    if not code and len(wkt) < _LONGEST_WKT:
        fields["proj:wkt2"] = wkt
    return fields | {"proj:shape": [*overview.window.shape], "proj:transform": [*transform[:6]]}


def read_preview(result: StoredResult) -> tuple[Image.Image, MapGrid]:
    """Reads a stored preview, whose pixels are indices of the palette, and where it lies."""
    try:
        (image := Image.open(io.BytesIO(result.read(FILES["preview"])))).load()
        fields = result.item()["assets"]["preview"]
        crs = fields.get("proj:code") or fields["proj:wkt2"]
        return image, MapGrid(crs, Affine(*fields["proj:transform"][:6]), width=image.width)
    except (OSError, ValueError, LookupError, TypeError, ProjError) as error:
        raise damaged(f"the preview of {result.result_id}", error) from None


def plain_planes(image: Image.Image) -> Array:
    """Splits a preview into grey without the outlines, cover and unusable ground, each to 255."""
    codes, grey = np.asarray(image), np.array(image.convert("RGBA").convert("L"))
    covered, unusable = codes != CLEAR, codes >= UNUSABLE
    grey[unusable] = _UNUSABLE_GREY  # the preview has stripes there
    _fill(grey, unknown=codes == OUTLINE, known=covered & (codes != OUTLINE))
    return np.dstack([grey * covered, covered * np.uint8(255), unusable * np.uint8(255)])


def _fill(grey: Array, *, unknown: Array, known: Array) -> None:
    """Paints over the preview's own outlines with the grey that lies round them."""
    for side in _FILL_PX:
        if unknown.any():
            total, count = (
                cv2.boxFilter(each.view(np.uint8), cv2.CV_32F, (side, side), normalize=False)
                for each in (grey * known, known)
            )
            filled = unknown & (count > 0)
            grey[filled] = total[filled] / count[filled]
            unknown = unknown & ~filled


def _greys(overview: Overview, cloud: Mask) -> Array:
    """Blends local contrast with the scene's own scale, which tells flat ground apart."""
    grey, level, detail = overview.grey, overview.level, overview.detail
    local = np.clip((detail - _FLAT_DETAIL) / (_LAND_DETAIL - _FLAT_DETAIL), 0, 1)
    if not (land := (local == 1) & ~cloud).any():
        return grey
    dark, bright = np.percentile(level[land][:: land.sum() // 50_000 + 1], (2, 98)).tolist()
    plain = np.clip(
        0.1 + 0.65 * (level - dark) / max(bright - dark, 0.2 * abs(bright), 1e-9), 0.04, 1
    )
    valid, cell = (overview.valid > 0).astype(np.float32), CELL_PX // overview.shrink
    if cell > 1:  # a level is a whole cell's, so it is smoothed and given the picture's detail
        fine = _FLAT_GAIN * grey
        plain = _smoothed(_smoothed(plain - fine, valid, cell), valid, cell | 1) + fine
    return np.clip(plain + _smoothed(local, valid, 2 * cell + 1) * (grey - plain), 0, 1)


def _smoothed(values: Array, weights: Array, side: int) -> Array:
    total, weight = (cv2.blur(each, (side, side)) for each in (values * weights, weights))
    return total / np.maximum(weight, 1e-6)
