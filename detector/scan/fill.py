"""Pixels whose value says nothing of the ground: collars, fill and glare.

They are told from clipped shadows and saturated roofs, which have the same values, by their size.
"""

from collections.abc import Callable
from dataclasses import dataclass

import cv2
import numpy as np

from detector.scan.neighbourhoods import local_count
from detector.scan.tiling import Window
from detector.types import Array, Mask, Samples

BLACK_SQUARE_M = 16
"""Black is fill if it holds a square this wide, or touches the raster's edge."""
WHITE_SQUARE_M = 120
WHITE_EDGE_M = 80
"""White is fill if it holds such a square, or runs this far along the raster's edge."""

_LONGEST_REACH_PX = 768
_LEAST_CONTACT_PX = 16
_LEAST_SENTINEL = 9999
_SENTINEL_RATIO = 4
_LARGEST_SHARP_ROOF_M2 = 600
_ROUNDS = 2
"""A window may hold both a collar and glare, each with a value of its own."""


@dataclass(frozen=True, kw_only=True)
class FillFinder:
    """Judges a window by its surroundings too, so that it does not matter where it ends."""

    read: Callable[[slice, slice], tuple[Array, Mask]]
    """The stored values, nodata included, and where a mask or the like allows them."""
    raster: Window
    pixel_m: float
    nodata: float | None = None

    def samples(self, rows: slice, columns: slice) -> Samples:
        window = Window(columns.start, rows.start, columns.stop, rows.stop)
        values, valid = self.read(rows, columns)
        fill = np.zeros_like(valid)
        if not self._is_plain(values, valid):
            wider = Window.around(window, self._pixels(WHITE_SQUARE_M), self.raster)
            valid, fill = (mask[window.within(wider)] for mask in self._judge(wider))
        return Samples(values if valid.all() else np.where(valid, values, 0), valid, fill)

    def _is_plain(self, values: Array, valid: Mask) -> bool:
        """Most windows need no closer look."""
        if self.nodata is not None and (valid & (values == self.nodata)).any():
            return False
        rim = np.concatenate(_sides(values))
        return not any(
            _is_sentinel(value, values, valid)
            or np.count_nonzero(rim == value) >= (_LEAST_CONTACT_PX if value > 0 else 1)
            or np.count_nonzero(values == value) >= self._square_px(value) ** 2
            for value in _extremes(values, valid)
        )

    def _judge(self, window: Window) -> tuple[Mask, Mask]:
        values, allowed = self.read(*window.slices)
        valid, fill = allowed.copy(), np.zeros_like(allowed)
        if self.nodata is not None:
            valid &= values != self.nodata
        unjudged = valid.copy()
        for _ in range(_ROUNDS):
            for value in _extremes(values, unjudged):
                fill |= self._fill(value, values, unjudged, window)
                unjudged &= values != value
        if self.nodata is not None and self.nodata in _extremes(values, allowed & ~fill):
            tagged = allowed & ~valid & ~self._fill(self.nodata, values, allowed, window)
            valid |= self._clipped(self.nodata, tagged, values, valid & ~fill)
        return valid & ~fill, fill

    def _fill(self, value: float, values: Array, valid: Mask, window: Window) -> Mask:
        same = valid & (values == value)
        if _is_sentinel(value, values, valid):
            return same
        seeds = _eroded(same, self._square_px(value), self._square_px(value))
        top, bottom, left, right = _sides(seeds)
        on_edge = np.equal(window, self.raster)[[1, 3, 0, 2]]
        for seed, side, is_edge in zip(
            (top, bottom, left, right), _sides(same), on_edge, strict=True
        ):
            if is_edge:
                length = min(self._pixels(WHITE_EDGE_M), len(side)) if value > 0 else 1
                seed |= _eroded(side[None], 1, length)[0]
        return _connected(same, seeds)

    def _clipped(self, nodata: float, tagged: Mask, values: Array, valid: Mask) -> Mask:
        """The patches of nodata that are only roofs or shadows at the end of the value's range.

        The picture fades into such a patch, where it stops short at a hole.
        """
        if not (tagged.any() and valid.any()):
            return np.zeros_like(tagged)
        count, labels = cv2.connectedComponents(tagged.view(np.uint8))
        rims = cv2.dilate(labels.astype(np.float32), np.ones((3, 3))).astype(np.int32)[valid]
        gaps = np.abs(values[valid] - np.float64(nodata))
        rim_gaps = np.bincount(rims, gaps, count) / np.maximum(np.bincount(rims, None, count), 1)
        is_clipped = (rim_gaps > 0) & (rim_gaps < 0.6 * gaps.mean())
        if nodata > 0:
            is_clipped |= np.bincount(labels.ravel()) * self.pixel_m**2 < _LARGEST_SHARP_ROOF_M2
        return is_clipped[labels] & tagged

    def _square_px(self, value: float) -> int:
        return self._pixels(WHITE_SQUARE_M if value > 0 else BLACK_SQUARE_M)

    def _pixels(self, metres: float) -> int:
        return int(np.clip(metres / self.pixel_m, 4, _LONGEST_REACH_PX))


def _extremes(values: Array, valid: Mask) -> list[float]:
    """The least and greatest value, if they could be black or white. Calm water is neither."""
    if not (kept := values if valid.all() else values[valid]).size:
        return []
    low, high = kept.min().item(), kept.max().item()
    is_white = high >= 1000 or 250 <= high <= 255 or (high == 1 and values.dtype.kind == "f")
    return [low] * (low <= 0) + [high] * is_white


def _is_sentinel(value: float, values: Array, valid: Mask) -> bool:
    """Such as 65535 in 11-bit data: no roof is that much brighter than all around it."""
    if abs(value) < _LEAST_SENTINEL:
        return False
    others = values[valid & (values != value)].astype(np.float32)
    return abs(value) > _SENTINEL_RATIO * np.abs(others).max(initial=0)


def _sides(image: Array) -> tuple[Array, Array, Array, Array]:
    return image[0], image[-1], image[:, 0], image[:, -1]


def _eroded(mask: Mask, height: int, width: int) -> Mask:
    if np.count_nonzero(mask) < height * width:
        return np.zeros(mask.shape, bool)
    return local_count(mask, height, width) == height * width


def _connected(mask: Mask, seeds: Mask) -> Mask:
    """The patches of `mask` that hold a seed."""
    if not seeds.any():
        return seeds
    count, labels = cv2.connectedComponents(mask.view(np.uint8), connectivity=4)
    is_seeded = np.zeros(count, bool)
    is_seeded[labels[seeds]] = True
    return is_seeded[labels]
