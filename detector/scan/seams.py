"""Settles what neighbouring tiles found, so that no building is doubled, cut or overlapped.

A building that two tiles claim goes to the first. But a roof that runs far out of its tile may be
only a piece, so it is held back, and joined with what later tiles find of it.
"""

from collections.abc import Iterable, Iterator
from itertools import compress

import numpy as np
import shapely
from shapely.geometry.base import BaseGeometry

from detector.outline.overlaps import largest_part, polygons_of, without_overlaps
from detector.scan.search import LONGEST_WINDOW_PX
from detector.scan.tiling import MARGIN_PX, Window
from detector.scores import MIN_AREA_M2
from detector.types import Array, Footprint, Mask

LONGEST_ROOF_PX = 6000
"""Pieces are not joined beyond this length, or a pattern could grow across a whole scene."""

_FAR_OUT_PX = MARGIN_PX // 2
_SLIVER_PX = 8
"""Two outlines of one wall lie closer than this."""


def resolve_seams(
    tiles: Iterable[tuple[Window, list[Footprint]]], pixel_m: float
) -> Iterator[list[Footprint]]:
    """Takes each tile with its footprints, row by row. Yields the final footprints in batches."""
    seams = _Seams()

    def countable(found: list[Footprint]) -> list[Footprint]:
        return list(compress(found, shapely.area(polygons_of(found)) >= MIN_AREA_M2 / pixel_m**2))

    for tile, found in tiles:
        if finished := seams.forget_above(tile.top - LONGEST_WINDOW_PX):
            yield countable(finished)
        yield countable(seams.add(found, tile))
    if seams.held:
        yield countable(seams.held)


class _Seams:
    """The footprints that a later tile may still meet: those held back, and those given out."""

    def __init__(self) -> None:
        self.held: list[Footprint] = []
        self._given, self._bounds = np.empty(0, object), np.empty((0, 4))

    def add(self, found: list[Footprint], tile: Window) -> list[Footprint]:
        """Gives those of a tile's footprints that are final, and holds back the others."""
        if not found:
            return found
        bounds = shapely.bounds(polygons_of(found))
        extent = Window(*bounds[:, :2].min(axis=0), *bounds[:, 2:].max(axis=0))
        given = self._given[extent.meets(self._bounds)]
        runs_out = tile.clearance(bounds).min(axis=1) < -_FAR_OUT_PX
        for piece in compress(found, runs_out):
            self._hold(piece, given)
        taken = np.concatenate([given, polygons_of(self.held)])
        final = without_overlaps(list(compress(found, ~runs_out)), taken)
        self._given = np.concatenate([self._given, polygons_of(final)])
        self._bounds = np.concatenate([self._bounds, shapely.bounds(polygons_of(final))])
        return final

    def forget_above(self, row: int) -> list[Footprint]:
        """Drops all that ends above a row. Gives what was held of it."""
        if not (stays := self._bounds[:, 3] > row).all():
            self._given, self._bounds = self._given[stays], self._bounds[stays]
        stays = shapely.bounds(polygons_of(self.held))[:, 3] > row
        finished, self.held = list(compress(self.held, ~stays)), list(compress(self.held, stays))
        return finished

    def _hold(self, piece: Footprint, given: Array) -> None:
        """Holds a piece back, joined with those that are held of the same roof."""
        held = polygons_of(self.held)
        is_same = shapely.intersects(held, piece.polygon)
        is_same[is_same] = _is_wide(shapely.intersection(held[is_same], piece.polygon))
        left, top, right, bottom = shapely.total_bounds([piece.polygon, *held[is_same]])
        is_same &= max(right - left, bottom - top) <= LONGEST_ROOF_PX
        for trimmed in without_overlaps([piece], np.concatenate([given, held[~is_same]])):
            roof = _joined([*compress(self.held, is_same), trimmed])
            self.held = [*compress(self.held, ~is_same), roof]


def _joined(pieces: list[Footprint]) -> Footprint:
    """One roof from its pieces. If one of them holds all of it, that outline is kept as it is."""
    if len(pieces) == 1:
        return pieces[0]
    polygons = polygons_of(pieces)
    roof = largest_part(shapely.union_all(polygons))
    for piece in pieces:
        if not _is_wide(roof - piece.polygon):
            return piece
    # Two outlines of one wall cross each other, and enclose specks that are no courtyards.
    courtyards = [ring for ring in roof.interiors if _is_wide(shapely.Polygon(ring))]
    confidences, areas = [each.confidence for each in pieces], shapely.area(polygons)
    confidence = round(float(np.average(confidences, weights=areas)), 3)
    largest_first = sorted(pieces, key=lambda each: -each.polygon.area)
    height_m = next((each.height_m for each in largest_first if each.height_m), None)
    return Footprint(shapely.Polygon(roof.exterior, courtyards), confidence, height_m)


def _is_wide(shapes: Array | BaseGeometry) -> Mask:
    """Whether each shape is more than a sliver."""
    return np.asarray(shapely.area(shapely.buffer(shapes, -_SLIVER_PX / 2, quad_segs=1)) > 0)
