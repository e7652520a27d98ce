"""The sun's azimuth, read from the picture: the ground beside a roof is darkest in its shadow.

Roofs are found with no sun, in a bounded sample of the scene. Each gives a vector towards its
brighter side, and the sun is believed as far as those vectors agree.
"""

import math
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product

import numpy as np
import shapely

from detector.methods import METHODS
from detector.outline.overlaps import polygons_of
from detector.scan.contrast import to_grey
from detector.scan.tiling import Window
from detector.types import Array, Pixels, Tile

MOST_READ, MOST_SEARCHED = 128, 32
"""Samples of the scene. Those that are flat or empty are read but not searched."""

_SAMPLE_PX = 512
_SAMPLED_ROWS = 8
"""Few, since a file that is stored in strips is decoded across its whole width."""
_LEAST_SPREAD = 0.06
_ROOFS_OF_A_TOWN = 4
_STEP_PX = 1.5
_DEPTHS_PX = np.arange(5) + 0.5


@dataclass(frozen=True)
class Reading:
    azimuth: float
    """Towards the sun, clockwise from the top of the picture."""
    significance: float
    """Rayleigh's statistic: roofs with no shadows pass a value z once in exp(z * z) scenes."""
    agreement: float
    """From 0 to 1, at which all roofs point the same way."""

    @property
    def is_usable(self) -> bool:
        return self.significance >= 2.5 and self.agreement >= 0.35

    @property
    def is_clear(self) -> bool:
        return self.significance >= 3 and self.agreement >= 0.45


def readings(pixels: Pixels) -> Iterator[Reading]:
    """A better reading after each sample that holds roofs. The pixels are half a metre wide."""
    vectors, normal_matrix = np.empty((0, 2)), 1e-9 * np.eye(2)
    for tile, roofs, confidence in _samples(pixels):
        more, matrix = _bright_sides(tile, roofs, confidence)
        vectors, normal_matrix = np.concatenate([vectors, more]), normal_matrix + matrix
        total, lengths = vectors.sum(axis=0), np.hypot(*vectors.T) + 1e-12
        x, y = np.linalg.solve(normal_matrix, total)
        yield Reading(
            azimuth=math.degrees(math.atan2(x, -y)) % 360,
            significance=math.hypot(*total) / math.hypot(*lengths),
            agreement=math.hypot(*total) / float(lengths.sum()),
        )


def _samples(pixels: Pixels) -> Iterator[tuple[Tile, Array, Array]]:
    """Spread over the scene, but a town's neighbours come next, since it may be the only one."""
    scene, method = Window(0, 0, *pixels.shape[::-1]), METHODS["fused"]
    rows, columns = scene.shrunk(_SAMPLE_PX).shape
    across = MOST_READ // min(rows, _SAMPLED_ROWS)
    queue = deque(product(_spread(rows, _SAMPLED_ROWS), _spread(columns, across)))
    seen: set[tuple[int, int]] = set()
    searched = 0
    while queue and len(seen) < MOST_READ and searched < MOST_SEARCHED:
        row, column = place = queue.popleft()
        if place in seen or not (0 <= row < rows and 0 <= column < columns):
            continue
        seen.add(place)
        corners = (_SAMPLE_PX * at for at in (column, row, column + 1, row + 1))
        if tile := _tile(pixels, Window(*corners) & scene):
            searched += 1
            roofs = [each for each in method.find(tile) if each.confidence >= method.min_confidence]
            if len(roofs) >= _ROOFS_OF_A_TOWN:
                queue.extendleft(product(range(row - 1, row + 2), range(column - 1, column + 2)))
            if roofs:
                yield tile, polygons_of(roofs), np.array([each.confidence for each in roofs])


def _spread(length: int, count: int) -> list[int]:
    """Up to `count` evenly spaced indices, in an order that jumps about from the middle."""
    count = min(count, length)
    order = np.argsort((np.arange(count) - count // 2) * (5**0.5 - 1) / 2 % 1)
    return ((order + 0.5) * length / count).astype(int).tolist()


def _tile(pixels: Pixels, window: Window) -> Tile | None:
    values, valid, _ = pixels.read(*window.slices)
    if not valid.any():
        return None
    grey = to_grey(values, valid, integers=pixels.dtype.kind in "iu")
    return Tile(grey=grey, valid=valid, pixel_m=0.5) if grey.std() > _LEAST_SPREAD else None


def _bright_sides(tile: Tile, roofs: Array, confidence: Array) -> tuple[Array, Array]:
    """Terms of a regression of the tone beside each wall on the way that the wall faces."""
    shells = shapely.segmentize(shapely.get_exterior_ring(shapely.orient_polygons(roofs)), _STEP_PX)
    points, owners = shapely.get_coordinates(shells, return_index=True)
    steps = np.diff(points, axis=0)
    lengths = np.hypot(*steps.T) * (np.diff(owners) == 0)
    normals = steps[:, ::-1] * (1, -1) / np.maximum(lengths, 1e-9)[:, None] * (lengths > 0)[:, None]
    beside = (points[:-1] + steps / 2)[:, None] + normals[:, None] * _DEPTHS_PX[:, None]
    tones, is_seen = _tones(tile, beside)
    owners, weights = owners[:-1], lengths[:, None] * is_seen
    totals = np.maximum(np.bincount(owners, weights.sum(axis=1)), 1)
    tones -= (np.bincount(owners, (tones * weights).sum(axis=1)) / totals)[owners, None]
    weights *= (confidence / np.sqrt(totals))[owners, None]  # so that one hall cannot decide
    pulls = (tones * weights).sum(axis=1)[:, None] * normals
    vectors = np.column_stack([np.bincount(owners, pull) for pull in pulls.T])
    return vectors, np.einsum("ni,nj,n->ij", normals, normals, weights.sum(axis=1))


def _tones(tile: Tile, points: Array) -> tuple[Array, Array]:
    """On a scale that favours shadows over bright ground, and whether each point is imagery."""
    pixels = np.floor(points).astype(int)
    inside = np.clip(pixels, 0, np.array(tile.grey.shape[::-1]) - 1)
    at = inside[..., 1], inside[..., 0]
    return np.log(tile.grey[at] + 0.1, dtype=float), tile.valid[at] & (inside == pixels).all(-1)
