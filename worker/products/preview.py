"""A picture of the outlines on the scene, made from the pixels that detection reads anyway."""

import math
import threading
from itertools import pairwise
from pathlib import Path

import cv2
import numpy as np
import shapely
from PIL import Image

from detector.stretch import Stretch
from detector.types import Array, Mask, Pixels

_LONGEST_SIDE_PX = 1600
# Tiles overlap by more than this, so each of the picture's pixels lies whole in one of them.
_MOST_SHRINKING = 64
_SUBPIXEL_BITS = 3
# A palette makes the PNG a third of the work that RGB is.
_GREYS = 128
_OUTLINE, _CLEAR = _GREYS, _GREYS + 1
_GAMMA = 0.75
_LEVELS = (255 * np.linspace(0, 1, _GREYS) ** _GAMMA).astype(np.uint8)
_PALETTE = _LEVELS.repeat(3).tobytes() + bytes([255, 48, 96, 0, 0, 0])


class Preview:
    """Stands between the scene and the detector, and keeps a small copy of each read."""

    def __init__(self, pixels: Pixels) -> None:
        self.shape = pixels.shape
        self.shrink = min(math.ceil(max(self.shape) / _LONGEST_SIDE_PX), _MOST_SHRINKING)
        self.size = tuple(math.ceil(side / self.shrink) for side in self.shape)
        self._pixels = pixels
        self._values = np.full(self.size, -np.inf, np.float32)
        self._cover = np.zeros(self.size, np.float32)
        self._outlines = np.zeros(self.size, np.uint8)
        self._lock = threading.Lock()

    @property
    def valid_pixels(self) -> float:
        """How many of the scene's pixels hold imagery."""
        return float(self._cover.sum(dtype=np.float64)) * self.shrink**2

    def read(self, rows: slice, columns: slice) -> tuple[Array, Mask]:
        values, valid = self._pixels.read(rows, columns)
        (down, inner_rows), (across, inner_columns) = map(self._cells, (rows, columns), self.shape)
        inner = (inner_rows, inner_columns)
        if down.stop > down.start and across.stop > across.start and valid[inner].any():
            self._keep(values[inner], valid[inner], (down, across))
        return values, valid

    def draw(self, polygons: Array) -> None:
        rings = shapely.get_rings(polygons)
        points = (shapely.get_coordinates(rings) / self.shrink - 0.5) * 2**_SUBPIXEL_BITS
        corners, ends = points.round().astype(np.int32), shapely.get_num_coordinates(rings).cumsum()
        lines = [corners[start:stop] for start, stop in pairwise([0, *ends.tolist()])]
        cv2.polylines(self._outlines, lines, isClosed=False, color=(1,), shift=_SUBPIXEL_BITS)

    def save(self, path: Path) -> None:
        picture = np.full(self.size, _CLEAR, np.uint8)
        if (valid := self._cover > 0).any():
            grey = Stretch.of(self._values[valid]).apply(self._values, valid)
            np.copyto(picture, grey * (_GREYS - 0.5), where=valid, casting="unsafe")
        picture[self._outlines.view(bool)] = _OUTLINE
        image = Image.fromarray(picture)
        image.putpalette(_PALETTE)
        image.save(path, "PNG", transparency=_CLEAR, compress_level=1)

    def _cells(self, span: slice, length: int) -> tuple[slice, slice]:
        """The picture's pixels that a span covers whole, and the part of the span under them."""
        start, stop, _ = span.indices(length)
        first = math.ceil(start / self.shrink)
        last = math.ceil(stop / self.shrink) if stop == length else stop // self.shrink
        return slice(first, last), slice(first * self.shrink - start, last * self.shrink - start)

    def _keep(self, values: Array, valid: Mask, cells: tuple[slice, slice]) -> None:
        whole = valid.all()
        small = self._shrunk(values if whole else np.where(valid, values, 0))
        is_covered = whole and small.size * self.shrink**2 == valid.size
        cover = np.ones_like(small) if is_covered else self._shrunk(valid)
        small = np.divide(small, cover, out=np.full_like(small, -np.inf), where=cover > 0)
        with self._lock:
            # Unlike "the last read wins", the maximum does not depend on which thread was faster.
            np.maximum(self._values[cells], small, out=self._values[cells])
            np.maximum(self._cover[cells], cover, out=self._cover[cells])

    def _shrunk(self, image: Array) -> Array:
        image = np.asarray(image, np.float32)
        below, beside = (-side % self.shrink for side in image.shape)
        if below or beside:
            image = np.pad(image, ((0, below), (0, beside)))
        size = (image.shape[1] // self.shrink, image.shape[0] // self.shrink)
        return cv2.resize(image, size, interpolation=cv2.INTER_AREA)
