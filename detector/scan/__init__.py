"""A method run over a scene of any size, a tile at a time, with no trace of the seams.

Each tile is read with a margin, and keeps the buildings whose centre it holds. One that reaches
the margin's edge gets a second look, in a window of its own. Where two tiles claim a building,
the first keeps it.
"""

import math
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, replace
from itertools import compress

import numpy as np
import shapely

from detector.heights import CUT, measure_heights
from detector.outline.overlaps import largest_part, polygons_of, without_overlaps
from detector.scan.tiling import Window, cover
from detector.scores import MIN_AREA_M2
from detector.stretch import Stretch, measure_stretch
from detector.sun import seen_shadow_azimuth
from detector.types import Array, Footprint, Grey, Method, Pixels, Sun, Tile, View

_MARGIN_PX = 48
_GUARD_PX = 12
_CLAIM_SLACK_PX = 6
_LONG_SHADOW_PX = 400
_LARGEST_LOOK_PX = 1400


def scan(
    pixels: Pixels,
    method: Method,
    *,
    sun: Sun | None = None,
    view: View | None = None,
    red: Pixels | None = None,
    near_infrared: Pixels | None = None,
    min_confidence: float | None = None,
    tile_px: int | None = None,
    threads: int = 1,
    show: Callable[[str, Array], None] | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> Iterator[list[Footprint]]:
    """One batch of footprints a tile, in a fixed order. The pixels are `method.pixel_m` wide."""
    if method.needs_sun and sun is None:
        raise ValueError("this method needs the sun's azimuth")
    stretch = measure_stretch(pixels)
    if stretch is None:
        return
    floor = method.min_confidence if min_confidence is None else min_confidence
    survey = _Survey(pixels, red, near_infrared, stretch, method, sun, view, floor, show)
    cores = cover(survey.scene, tile_px or method.tile_px)
    seams = _Seams()
    batches = _in_order(survey.buildings_of, cores, threads)
    for done, (batch, core) in enumerate(zip(batches, cores, strict=True), start=1):
        settled = seams.settle(batch, core)
        areas_m2 = shapely.area(polygons_of(settled)) * method.pixel_m**2
        yield list(compress(settled, areas_m2 >= MIN_AREA_M2))
        if progress:
            progress(done, len(cores))


def _in_order(
    work: Callable[[Window], list[Footprint]], cores: list[Window], threads: int
) -> Iterator[list[Footprint]]:
    """Like `Executor.map`, but never far ahead of its reader, so memory stays flat."""
    pending: deque[Future[list[Footprint]]] = deque()
    pool = ThreadPoolExecutor(threads, "tile")
    try:
        for core in cores:
            pending.append(pool.submit(work, core))
            if len(pending) > 2 * threads:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)


class _Seams:
    """Remembers the footprints that a later tile could still run into."""

    def __init__(self) -> None:
        self._polygons, self._bounds = np.empty(0, object), np.empty((0, 4))

    def settle(self, batch: list[Footprint], core: Window) -> list[Footprint]:
        if not batch:
            return batch
        reach = Window(*shapely.total_bounds(polygons_of(batch)))
        batch = without_overlaps(batch, self._polygons[reach.meets(self._bounds)])
        recent = self._bounds[:, 3] > core.top - 2 * _LARGEST_LOOK_PX
        added = polygons_of(batch)
        self._polygons = np.concatenate([self._polygons[recent], added])
        self._bounds = np.concatenate([self._bounds[recent], shapely.bounds(added)])
        return batch


@dataclass(frozen=True)
class _Survey:
    pixels: Pixels
    red: Pixels | None
    near_infrared: Pixels | None
    stretch: Stretch
    method: Method
    sun: Sun | None
    view: View | None
    min_confidence: float
    show: Callable[[str, Array], None] | None

    @property
    def scene(self) -> Window:
        return Window(0, 0, *self.pixels.shape[::-1])

    def buildings_of(self, core: Window) -> list[Footprint]:
        window = Window.around(core, _MARGIN_PX, self.scene)
        found = self._look(window, watched=True)
        bounds = shapely.bounds(polygons_of(found))
        cut_sides = window.cuts(bounds, self.scene, _GUARD_PX)
        kept: list[Footprint] = []
        for index in np.flatnonzero(core.holds_centres(bounds, _CLAIM_SLACK_PX)):
            is_cut = cut_sides[index].any()
            kept += self._look_again(found[index], window) if is_cut else [found[index]]
        confident = (each for each in kept if each.confidence >= self.min_confidence)
        return sorted(confident, key=lambda each: -each.confidence)

    def _look_again(self, piece: Footprint, window: Window) -> list[Footprint]:
        """The whole of what a window cut, from windows that grow until it fits."""
        found, growth = [piece], 2.0 * _MARGIN_PX
        while found:
            bounds = shapely.total_bounds(polygons_of(found))
            cut_sides = window.cuts(bounds, self.scene, _GUARD_PX)
            window = Window.around(bounds, np.where(cut_sides, growth, _MARGIN_PX), self.scene)
            if not cut_sides.any() or window.pixel_count > _LARGEST_LOOK_PX**2:
                break
            found = [each for each in self._look(window) if _same_roof(each, piece)]
            growth = min(2 * growth, _LONG_SHADOW_PX)
        return found

    def _look(self, window: Window, *, watched: bool = False) -> list[Footprint]:
        """All that the method finds in a window, in the scene's pixels."""
        tile = self._tile(window)
        if not tile.valid.any():
            return []
        if self.method.reads_colour:
            red, near_infrared = (_band(band, window) for band in (self.red, self.near_infrared))
            tile = replace(tile, red=red, near_infrared=near_infrared)
        if watched and self.show:
            tile = replace(tile, show=self.show)
        found = _clipped(self.method.find(tile), window)
        polygons = polygons_of(found)
        heights = measure_heights(tile, polygons, self.sun, self.view)
        polygons = _moved(polygons, window.origin)
        for index in np.flatnonzero(heights == CUT).tolist():
            heights[index] = self._height_from_afar(polygons, index, window)
        return [
            Footprint(polygon, each.confidence, None if math.isnan(height) else round(height, 1))
            for each, polygon, height in zip(found, polygons, heights.tolist(), strict=True)
        ]

    def _height_from_afar(self, polygons: Array, index: int, window: Window) -> float:
        """Measure again, with room for a long shadow. One that the scene itself cuts is NaN."""
        bounds = shapely.bounds(polygons[index])
        if window.cuts(bounds, self.scene, _GUARD_PX).any():
            return math.nan  # its second look will tell
        wider = Window.around(bounds, _LONG_SHADOW_PX / 2, self.scene)
        near = wider.meets(shapely.bounds(polygons))
        moved = _moved(polygons[near], -wider.origin)
        height = measure_heights(self._tile(wider), moved, self.sun, self.view)[near[:index].sum()]
        return math.nan if height == CUT else height

    def _tile(self, window: Window) -> Tile:
        values, valid = self.pixels.read(*window.slices)
        return Tile(
            grey=self.stretch.apply(values, valid),
            valid=valid,
            pixel_m=self.method.pixel_m,
            shadow_azimuth=seen_shadow_azimuth(self.sun, self.view) if self.sun else None,
        )


def _band(band: Pixels | None, window: Window) -> Grey | None:
    return None if band is None else band.read(*window.slices)[0].astype(np.float32)


def _same_roof(whole: Footprint, piece: Footprint) -> bool:
    a, b = whole.polygon, piece.polygon
    return a.intersects(b) and (a & b).area > 0.3 * min(a.area, b.area)


def _moved(polygons: Array, offset: Array) -> Array:
    return shapely.transform(polygons, lambda corners: corners + offset)


def _clipped(found: list[Footprint], window: Window) -> list[Footprint]:
    """A squared corner may poke out of the picture."""
    size = np.subtract(window[2:], window[:2])
    bounds = shapely.bounds(polygons_of(found))
    for index in np.flatnonzero(np.any((bounds[:, :2] < 0) | (bounds[:, 2:] > size), axis=1)):
        inside = largest_part(found[index].polygon & shapely.box(0, 0, *size))
        found[index] = replace(found[index], polygon=inside)
    return list(compress(found, ~shapely.is_empty(polygons_of(found))))
