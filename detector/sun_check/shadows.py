"""The sun's azimuth from the ground beside roofs, which is darkest where their shadows lie."""

import math
from dataclasses import dataclass, field

import numpy as np
import shapely

from detector.outline.overlaps import polygons_of
from detector.types import Array, Footprint, Tile, heading

_STEP_PX = 2
_DEPTHS_PX = np.arange(6) + 0.5
_AZIMUTHS = range(0, 360, 10)
_HEADINGS = np.array([heading(azimuth) for azimuth in _AZIMUTHS])
_DARKEST_SHARE = 0.25
_MOST_POINTS = 20_000


@dataclass
class Shadows:
    """The evidence of the roofs that were added so far."""

    _pulls: Array = field(default_factory=lambda: np.empty((0, 2)))
    """For each roof, a vector towards its brighter side."""
    _profile: Array = field(default_factory=lambda: np.zeros((2, len(_AZIMUTHS))))
    """For each direction, the summed tone and the area of the ground that roofs would shade."""

    def add(self, tile: Tile, roofs: list[Footprint]) -> None:
        points, normals, owners = _walls(polygons_of(roofs))
        confidence = np.array([each.confidence for each in roofs])
        self._pulls = np.vstack([self._pulls, _pulls(tile, points, normals, owners, confidence)])
        for index, step in enumerate(_HEADINGS):
            shaded = (widths := normals @ step) > 0
            tones, is_seen = _tones(tile, points[shaded], step)
            areas = widths[shaded, None] * is_seen
            self._profile[:, index] += (tones * areas).sum(), areas.sum()

    @property
    def sun_azimuth(self) -> float:
        """Opposite the middle of the darkest directions. It is from the top of the picture."""
        tones = self._profile[0] / np.maximum(self._profile[1], 1e-9)
        x, y = np.maximum(tones.min() + _DARKEST_SHARE * np.ptp(tones) - tones, 0) @ _HEADINGS
        return math.degrees(math.atan2(-x, y)) % 360

    @property
    def significance(self) -> float:
        """Rayleigh's statistic: roofs with no shadows pass a value z once in exp(z * z) scenes."""
        return math.hypot(*self._pulls.sum(axis=0)) / (math.hypot(*self._pulls.ravel()) + 1e-12)

    @property
    def agreement(self) -> float:
        """From 0 to 1, at which all roofs point the same way."""
        lengths = float(np.hypot(*self._pulls.T).sum())
        return math.hypot(*self._pulls.sum(axis=0)) / (lengths + 1e-12)


def _walls(polygons: Array) -> tuple[Array, Array, Array]:
    """Points along the outlines, each with an outward normal as long as its piece, and its roof."""
    shells = shapely.get_exterior_ring(shapely.orient_polygons(polygons))
    step_px = max(_STEP_PX, shapely.length(shells).sum() / _MOST_POINTS)
    corners, owners = shapely.get_coordinates(
        shapely.segmentize(shells, step_px), return_index=True
    )
    steps = np.diff(corners, axis=0)
    is_piece = (np.diff(owners) == 0) & steps.any(axis=1)
    middles, normals = corners[:-1] + steps / 2, steps[:, ::-1] * (1, -1)
    return middles[is_piece], normals[is_piece], owners[1:][is_piece]


def _pulls(tile: Tile, points: Array, normals: Array, owners: Array, confidence: Array) -> Array:
    lengths, count = np.hypot(*normals.T)[:, None], len(confidence)
    tones, is_seen = _tones(tile, points, normals / lengths)
    areas = np.maximum(np.bincount(owners, (lengths * is_seen).sum(axis=1), count), 1)
    means = np.bincount(owners, (tones * lengths * is_seen).sum(axis=1), count) / areas
    excess = ((tones - means[owners, None]) * is_seen).sum(axis=1)
    sums = np.column_stack([np.bincount(owners, excess * each, count) for each in normals.T])
    return sums * (confidence / np.sqrt(areas))[:, None]  # so that one hall cannot decide


def _tones(tile: Tile, points: Array, steps: Array) -> tuple[Array, Array]:
    """At each depth beyond each point: a tone that favours shadows, and whether it is imagery."""
    pixels = np.floor(points[:, None] + steps[..., None, :] * _DEPTHS_PX[:, None]).astype(int)
    inside = np.clip(pixels, 0, np.array(tile.grey.shape[::-1]) - 1)
    at = inside[..., 1], inside[..., 0]
    return np.log(tile.grey[at] + 0.1), tile.valid[at] & (inside == pixels).all(axis=-1)
