"""The buildings of one tile, which depend on nothing that other tiles find.

A tile is read with a margin, and keeps the buildings whose centre it holds. One that reaches the
margin's edge is searched for again, in a window of its own, while the tile's budget lasts.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import compress

import numpy as np
import shapely

from detector.heights import CUT, measure_heights
from detector.outline.overlaps import largest_part, polygons_of
from detector.scan.flat import is_featureless, with_walls
from detector.scan.picture import Patch, Picture
from detector.scan.tiling import MARGIN_PX, Window
from detector.sun import seen_shadow_azimuth
from detector.types import Array, Footprint, Grey, Method, Pixels, Sun, Tile, View

LONGEST_WINDOW_PX = 1600
"""The longest side of a window in which a cut building is searched for again."""
BUDGET = 3
"""Those windows together hold at most this many times the tile's own pixels."""

_GUARD_PX = 12
_CLAIM_SLACK_PX = 6
_GROWTHS_PX = (128, 256, 400, 400, 400)
_LONG_SHADOW_PX = 200
# Only a setting makes tiles this small. They get the budget that a warehouse of 300 m needs.
_SMALL_TILE_PX, _ITS_BUDGET_SIDE_PX = 576, 832


@dataclass(frozen=True, kw_only=True)
class Search:
    """A method, and all that it is told of a scene. Its pixels are `method.pixel_m` wide."""

    picture: Picture
    method: Method
    sun: Sun | None = None
    view: View | None = None
    red: Pixels | None = None
    near_infrared: Pixels | None = None
    min_confidence: float | None = None
    show: Callable[[str, Array], None] | None = None

    def read(self, tile: Window) -> Patch:
        return self.picture.read(Window.around(tile, MARGIN_PX, self.picture.scene))

    def footprints(self, tile: Window, patch: Patch) -> list[Footprint]:
        """By falling confidence, in the scene's pixels. `patch` is what `read` gave."""
        found = sorted(self._find(patch, self.show), key=lambda each: -each.confidence)
        bounds = shapely.bounds(polygons_of(found))
        is_own = tile.holds_centres(bounds, _CLAIM_SLACK_PX)
        is_cut = patch.window.cuts(bounds, self.picture.scene, _GUARD_PX).any(axis=1)
        kept, budget = list(compress(found, is_own & ~is_cut)), self._budget(tile)
        for piece in compress(found, is_own & is_cut):
            whole, budget = self._complete(piece, patch.window, budget)
            kept += whole
        floor = self.method.min_confidence if self.min_confidence is None else self.min_confidence
        others = [*compress(found, ~is_own), *(each for each in kept if each.confidence < floor)]
        kept = [each for each in kept if each.confidence >= floor]
        return sorted(self._with_heights(kept, others, patch), key=lambda each: -each.confidence)

    def _budget(self, tile: Window) -> int:
        sides = [side if side >= _SMALL_TILE_PX else _ITS_BUDGET_SIDE_PX for side in tile.shape]
        return BUDGET * int(np.minimum(sides, self.picture.scene.shape).prod())

    def _complete(
        self, piece: Footprint, window: Window, budget: int
    ) -> tuple[list[Footprint], int]:
        """The whole of what a window cut, and what is left of the budget."""
        found, scene = [piece], self.picture.scene
        extent = Window.around(shapely.bounds(piece.polygon), 0, scene)
        for growth in _GROWTHS_PX:
            bounds = shapely.total_bounds(polygons_of(found))
            if not (cut_sides := window.cuts(bounds, scene, _GUARD_PX)).any():
                break
            extent |= Window.around(bounds, 0, scene)  # it only grows, so it cannot swing
            window = Window.around(extent, np.where(cut_sides, growth, MARGIN_PX), scene)
            if window.pixel_count > budget or max(window.shape) > LONGEST_WINDOW_PX:
                break
            budget -= window.pixel_count
            found = _same_roof(self._find(self.picture.read(window)), piece)
            if not found:
                break
        return found, budget

    def _find(
        self, patch: Patch, show: Callable[[str, Array], None] | None = None
    ) -> list[Footprint]:
        """All that the method finds in a patch, in the scene's pixels."""
        if is_featureless(patch.detail):
            return []
        tile, window = self._tile(patch), patch.window
        if self.method.reads_colour:
            red, near_infrared = (_band(band, window) for band in (self.red, self.near_infrared))
            tile = replace(tile, red=red, near_infrared=near_infrared)
        found = self.method.find(replace(tile, show=show) if show else tile)
        found = with_walls(found, patch.detail, patch.cells)
        polygons = _clipped(_moved(polygons_of(found), window.origin), self.picture.scene)
        placed = map(Footprint, polygons, (each.confidence for each in found))
        return list(compress(placed, ~shapely.is_empty(polygons)))

    def _with_heights(
        self, found: list[Footprint], others: list[Footprint], patch: Patch
    ) -> list[Footprint]:
        """`others` only get in the way. Shadows that leave the patch get one wider window."""
        if not found or self.sun is None or self.sun.elevation is None:
            return found
        roofs, scene = polygons_of(found + others), self.picture.scene
        bounds = shapely.bounds(roofs[: len(found)])
        heights = self._heights(roofs, np.arange(len(found)), patch)
        if (again := (heights == CUT) | patch.window.cuts(bounds, scene, 0).any(axis=1)).any():
            extent = np.concatenate([bounds[again, :2].min(axis=0), bounds[again, 2:].max(axis=0)])
            wider = self.picture.read(Window.around(extent, _LONG_SHADOW_PX, scene))
            heights[again] = self._heights(roofs, np.flatnonzero(again), wider)
        return [
            Footprint(each.polygon, each.confidence, round(height, 1) if height > 0 else None)
            for each, height in zip(found, heights.tolist(), strict=True)
        ]

    def _heights(self, roofs: Array, chosen: Array, patch: Patch) -> Array:
        moved = _moved(roofs, -patch.window.origin)
        return measure_heights(self._tile(patch), moved[chosen], self.sun, self.view, moved)

    def _tile(self, patch: Patch) -> Tile:
        return Tile(
            grey=patch.grey,
            valid=patch.valid,
            pixel_m=self.method.pixel_m,
            shadow_azimuth=seen_shadow_azimuth(self.sun, self.view) if self.sun else None,
        )


def _band(band: Pixels | None, window: Window) -> Grey | None:
    return None if band is None else band.read(*window.slices).values.astype(np.float32)


def _same_roof(found: list[Footprint], piece: Footprint) -> list[Footprint]:
    polygons = polygons_of(found)
    shared = shapely.area(shapely.intersection(polygons, piece.polygon))
    least = 0.3 * np.minimum(shapely.area(polygons), piece.polygon.area)
    return list(compress(found, shared > least))


def _moved(polygons: Array, offset: Array) -> Array:
    return shapely.transform(polygons, lambda corners: corners + offset)


def _clipped(polygons: Array, scene: Window) -> Array:
    """A squared corner may poke out of the scene."""
    pokes = np.any(scene.clearance(shapely.bounds(polygons)) < 0, axis=1)
    for index in np.flatnonzero(pokes):
        polygons[index] = largest_part(polygons[index] & shapely.box(*scene))
    return polygons
