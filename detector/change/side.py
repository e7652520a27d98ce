"""What one pass, or a layer, knows of a window of ground."""

from dataclasses import dataclass
from functools import cached_property

import cv2
import numpy as np
import shapely
from scipy.spatial import KDTree
from shapely.geometry.base import BaseGeometry

from detector.scan.picture import Patch
from detector.scan.tiling import CELL_PX
from detector.types import Array, Grey, Mask

PIXEL_M = 0.5
"""The size of the pixels in which both sides are given."""
_EDGE_PX = 2
_COMPANY_M = 40
_LAND_DETAIL, _FEWEST_LAND_CELLS = 0.25, 8


@dataclass(frozen=True, kw_only=True)
class Side:
    """One side of a comparison. Both sides are on one grid, each where its georeference puts it."""

    outlines: Array
    confidence: Array | None = None
    """The detector's, for each outline. None for a user's layer, whose outlines are believed."""
    heights_m: Array | None = None
    """NaN where a height is not known."""
    searched: BaseGeometry | None = None
    """The ground that was seen. None stands for all of it."""
    grey: Grey | None = None
    """The picture in local contrast, if there is one."""
    valid: Mask | None = None
    paleness: Array | None = None
    """What `measure_paleness` gives."""
    shadow_azimuth: float | None = None

    @property
    def is_layer(self) -> bool:
        return self.confidence is None

    @cached_property
    def centres(self) -> Array:
        bounds = shapely.bounds(self.outlines).reshape(-1, 4)
        return (bounds[:, :2] + bounds[:, 2:]) / 2

    @cached_property
    def company(self) -> Array:
        """For each outline, the summed confidence of the others that lie near it."""
        pairs = KDTree(self.centres).query_pairs(_COMPANY_M / PIXEL_M, output_type="ndarray")
        weights = np.ones(len(self.outlines)) if self.confidence is None else self.confidence
        return np.bincount(pairs.ravel(), weights[pairs[:, ::-1].ravel()], len(weights))

    def share_seen(self, outlines: Array) -> Array:
        """For each outline, the share of its area that lies on searched ground."""
        shares = np.ones(len(outlines))
        if self.searched is not None:
            shapely.prepare(self.searched)
            partly = ~shapely.contains(self.searched, outlines)
            inside = shapely.intersection(outlines[partly], self.searched)
            shares[partly] = shapely.area(inside) / shapely.area(outlines[partly])
        return shares

    def paleness_at(self, points: Array) -> Array:
        if self.paleness is None:
            return np.full(len(points), np.nan)
        last = np.array(self.paleness.shape[::-1]) - 1
        columns, rows = np.clip(points // CELL_PX, 0, last).astype(int).T
        return self.paleness[rows, columns]

    def is_cut(self, outlines: Array) -> Mask:
        """For each outline, whether it reaches the edge of the searched ground."""
        if self.searched is None:
            return np.zeros(len(outlines), bool)
        edge = self.searched.boundary
        shapely.prepare(edge)
        return shapely.dwithin(edge, outlines, _EDGE_PX)


def measure_paleness(patch: Patch) -> Array | None:
    """How many times as bright each cell is as the ground with detail, if there is any.

    In local contrast, smoke and a bare field are the same flat grey. Only brightness parts them.
    """
    land = patch.cells.mean[(patch.cells.valid > 0) & (patch.detail > _LAND_DETAIL)]
    if len(land) < _FEWEST_LAND_CELLS or (usual := np.median(land)) <= 0:
        return None
    return cv2.blur(patch.cells.mean, (3, 3)) / usual
