"""Writes and reads where a result looked: its searched ground and its unusable ground."""

import json
from collections import defaultdict
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import cv2
import numpy as np
import shapely
from shapely.geometry import shape
from shapely.geometry.base import BaseGeometry

from detector.scan.tiling import Window
from detector.types import Array, Mask
from worker.common.errors import InvalidInputError, MissingAssetError
from worker.common.fields import mapping
from worker.common.geometry import DECIMALS, cut_at_antimeridian, polygons_in
from worker.raster.grid import Grid
from worker.results import FORMAT_VERSION, VERSION_FIELD
from worker.results.item import FILES
from worker.results.preview import CLEAR, UNUSABLE, read_preview
from worker.results.stored import StoredResult, damaged

_DOUBTFUL_SHARE = 0.1
# A side that is straight on the grid bends in degrees, by about a centimetre over this length.
_LONGEST_SIDE_PX = 500
_FAULTS = (ValueError, LookupError, TypeError, AttributeError, shapely.errors.ShapelyError)


@dataclass(frozen=True)
class Coverage:
    """A result's ground, in degrees and cut at the antimeridian. Nodata is in neither shape."""

    searched: BaseGeometry
    unusable: BaseGeometry
    """Cloud, fill and glare."""
    knows_unusable: bool = True
    """False if the result does not say what was unusable, so that `searched` may include some."""


class TraceLimits(NamedTuple):
    """How finely `trace` follows a mask. The defaults suit a whole scene's overview."""

    cell_px: int = 1
    most_corners: int = 100_000
    most_rings: int = 10_000


def trace(mask: Mask, window: Window, limits: TraceLimits, *, is_searched: bool) -> BaseGeometry:
    """Returns the outline of a mask that is stretched over a window.

    Each cell goes by the majority of its pixels. If the outline is too ragged, the cells are
    doubled, and one that is in doubt counts as not searched.
    """
    if mask.all() or not mask.any():
        return shapely.box(*window) if mask.all() else shapely.Polygon()
    cell_px, least_share, levels = limits.cell_px, 0.5, mask * np.uint8(255)
    while True:
        size = -(-np.array(mask.shape[::-1]) // cell_px)
        cells = cv2.resize(levels, size.tolist(), interpolation=cv2.INTER_AREA) > least_share * 255
        if np.count_nonzero(np.diff(np.diff(cells, axis=0), axis=1)) <= limits.most_corners:
            outline = _polygons_of_cells(cells)
            if len(shapely.get_rings(shapely.get_parts(outline))) <= limits.most_rings:
                break
        cell_px, least_share = 2 * cell_px, 1 - _DOUBTFUL_SHARE if is_searched else _DOUBTFUL_SHARE
    # Multiplying first keeps the window's own sides exact, so that neighbouring tiles meet.
    return shapely.transform(
        outline, lambda points: points * window.shape[::-1] / size + window.origin
    )


def smoothed(outline: BaseGeometry, tolerance: float) -> BaseGeometry:
    """Drops the corners that matter little. Preserving topology is quadratic in the rings."""
    return outline.simplify(tolerance, preserve_topology=False)


def coverage_in_degrees(
    searched: BaseGeometry, unusable: BaseGeometry, grid: Grid, tolerance_px: float
) -> Coverage:
    """Smooths away the steps of traced outlines, and converts them from the grid's pixels."""
    searched, unusable = (
        _to_degrees(smoothed(each, tolerance_px), grid) for each in (searched, unusable)
    )
    apart = shapely.difference(unusable, searched, grid_size=10**-DECIMALS)
    return Coverage(searched, shapely.union_all(polygons_in(apart)))


def write_coverage(path: Path, coverage: Coverage) -> None:
    """Writes GeoJSON with one polygon a line, each with its `state`."""
    features = (
        f'{{"type":"Feature","properties":{{"state":"{state}"}},"geometry":{geometry}}}'
        for state, ground in (("searched", coverage.searched), ("unusable", coverage.unusable))
        for geometry in shapely.to_geojson(_as_stored(polygons_in(ground)))
    )
    head = f'{{"type":"FeatureCollection","{VERSION_FIELD}":{FORMAT_VERSION},"features":[\n'
    path.write_text(head + ",\n".join(features) + "\n]}\n", "ascii", newline="\n")


def read_coverage(result: StoredResult) -> Coverage:
    """Reads any release's result. One without the asset gives what its preview or Item shows."""
    item = result.item()
    if "coverage" in mapping(item.get("assets")):
        return _read_asset(result)
    try:
        coverage = _read_from_preview(result)
    except (InvalidInputError, MissingAssetError):
        return Coverage(result.outline, shapely.Polygon(), knows_unusable=False)
    # Release 1.0.0 did not look for unusable ground.
    return replace(coverage, knows_unusable="rooftrace:unusable_km2" in item["properties"])


def _polygons_of_cells(cells: Mask) -> shapely.MultiPolygon:
    """Outlines the cells that are set. GDAL's polygonize can deadlock when threads call it."""
    # OpenCV's contours run through pixels, so it is given a pixel for each corner and side as well.
    points = np.zeros((2 * len(cells) + 1, 2 * cells.shape[1] + 1), np.uint8)
    points[1::2, 1::2] = cells
    points = cv2.dilate(points, np.ones((3, 3), np.uint8))
    contours, tree = cv2.findContours(points, cv2.RETR_CCOMP, cv2.CHAIN_APPROX_SIMPLE)
    rings = defaultdict(list)  # each outer ring comes before its holes
    for index, contour in enumerate(contours):
        parent = tree[0, index, 3]
        rings[index if parent < 0 else parent].append(contour[:, 0] / 2)
    return shapely.MultiPolygon([(shell, holes) for shell, *holes in rings.values()])


def _read_asset(result: StoredResult) -> Coverage:
    polygons: dict[str, list[BaseGeometry]] = {"searched": [], "unusable": []}
    try:
        for feature in json.loads(result.read(FILES["coverage"]))["features"]:
            # A state that a later release may add is, at any rate, not searched.
            state = "searched" if feature["properties"]["state"] == "searched" else "unusable"
            polygons[state].append(shape(feature["geometry"]))
        return Coverage(
            shapely.union_all(polygons["searched"]), shapely.union_all(polygons["unusable"])
        )
    except _FAULTS as error:
        raise damaged(f"the coverage of {result.result_id}", error) from None


def _read_from_preview(result: StoredResult) -> Coverage:
    image, placement = read_preview(result)
    codes, window = np.asarray(image), Window(0, 0, *image.size)
    searched = trace(codes < CLEAR, window, TraceLimits(), is_searched=True)
    unusable = trace(codes >= UNUSABLE, window, TraceLimits(), is_searched=False)
    return coverage_in_degrees(searched, unusable, Grid(placement, *image.size), tolerance_px=1)


def _to_degrees(ground: BaseGeometry, grid: Grid) -> BaseGeometry:
    polygons = shapely.segmentize(polygons_in(ground), _LONGEST_SIDE_PX)
    polygons = shapely.make_valid(shapely.transform(polygons, grid.to_lonlat), method="structure")
    return shapely.union_all(cut_at_antimeridian(polygons), grid_size=10**-DECIMALS)


def _as_stored(polygons: Array) -> Array:
    rounded = shapely.transform(polygons, lambda points: points.round(DECIMALS))
    return shapely.orient_polygons(rounded)
