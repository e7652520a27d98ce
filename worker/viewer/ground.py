"""Finds the ground that shown passes searched, and the ground that they left unsearched."""

from collections.abc import Sequence
from dataclasses import dataclass

import cv2
import numpy as np
import shapely
from pyproj import Geod
from shapely.geometry.base import BaseGeometry

from detector.outline.overlaps import rings_of
from detector.types import Mask
from worker.common.geometry import polygons_in
from worker.results.coverage import read_coverage
from worker.results.stored import StoredResult
from worker.viewer.cache import cache_of
from worker.viewer.tile import SIDE_PX, MapTile

# A scene's outline and its count of pixels disagree by a little even when it has no gap.
_LEAST_GAP = 0.01
_SUBPIXEL_BITS = 3
_ELLIPSOID = Geod(ellps="WGS84")


@dataclass(frozen=True)
class _Ground:
    """One result's ground, in degrees. What is neither searched nor unusable has no pixels."""

    searched: BaseGeometry
    unusable: BaseGeometry
    outline: BaseGeometry

    @property
    def nbytes(self) -> int:
        return 1000 + 24 * int(shapely.get_num_coordinates([self.searched, self.unusable]).sum())


def areas_km2(
    results: Sequence[StoredResult], hidden: BaseGeometry | None
) -> tuple[float, float, float]:
    """Returns the searched, unusable and empty ground, with each place counted once.

    A place is searched if any of the results searched it.
    """
    if len(results) == 1 and hidden is None:
        return results[0].area_km2, results[0].unusable_km2, _empty_km2(results[0])
    grounds = [_ground(result) for result in results]
    searched, unusable, outline = (
        shapely.union_all([getattr(each, name) for each in grounds]) - (hidden or shapely.Polygon())
        for name in ("searched", "unusable", "outline")
    )
    searched_km2, unusable_km2, whole = map(_km2, (searched, unusable - searched, outline))
    empty = whole - searched_km2 - unusable_km2
    return searched_km2, unusable_km2, empty if empty > _LEAST_GAP * whole else 0


def has_gaps(result: StoredResult) -> bool:
    return bool(result.unusable_km2 or _empty_km2(result))


def masks(result: StoredResult, tile: MapTile) -> tuple[Mask, Mask, Mask]:
    """Marks a tile's pixels that the result searched, found unusable, and has in its outline."""
    ground = _ground(result)
    return _mask(ground.searched, tile), _mask(ground.unusable, tile), _mask(ground.outline, tile)


def unusable_mask(result: StoredResult, tile: MapTile) -> Mask:
    return _mask(_ground(result).unusable if result.unusable_km2 else shapely.Polygon(), tile)


def _read_ground(result: StoredResult) -> _Ground:
    if not has_gaps(result):
        return _Ground(result.outline, shapely.Polygon(), result.outline)
    coverage = read_coverage(result)
    return _Ground(coverage.searched, coverage.unusable, result.outline)


_ground = cache_of(_read_ground, megabytes=200)


def _empty_km2(result: StoredResult) -> float:
    whole = _km2(result.outline)
    empty = whole - result.area_km2 - result.unusable_km2
    return empty if empty > _LEAST_GAP * whole else 0


def _km2(shape: BaseGeometry) -> float:
    polygons = shapely.orient_polygons(polygons_in(shape))
    return sum(_ELLIPSOID.geometry_area_perimeter(each)[0] for each in polygons) / 1e6


def _mask(shape: BaseGeometry, tile: MapTile) -> Mask:
    mask = np.zeros((SIDE_PX, SIDE_PX), np.uint8)
    rings, _ = rings_of(polygons_in(shapely.clip_by_rect(shape, *tile.box(margin_px=2))))
    pixels = (np.column_stack(tile.to_pixels(*shapely.get_coordinates(each).T)) for each in rings)
    if corners := [((each - 0.5) * 2**_SUBPIXEL_BITS).round().astype(np.int32) for each in pixels]:
        cv2.fillPoly(mask, corners, (1,), shift=_SUBPIXEL_BITS)
    return mask.view(bool)
