"""A result's preview as tiles: the scene without the outlines and stripes drawn on it."""

import math

import cv2
import numpy as np

from detector.types import Array
from worker.results.preview import plain_planes, read_preview
from worker.results.stored import StoredResult
from worker.viewer.tile import SIDE_PX, MapTile

_CORNERS = np.array([[0, 0], [1, 0], [1, 1], [0, 1]]) * float(SIDE_PX)


class PreviewTiles:
    def __init__(self, result: StoredResult) -> None:
        image, self._grid = read_preview(result)
        self._planes = plain_planes(image)
        self.nbytes = self._planes.nbytes

    def grey(self, tile: MapTile) -> tuple[Array, Array]:
        """The tile's pixels, and where they hold imagery."""
        grey, cover, _ = cv2.split(self._warped(tile))
        return cv2.divide(grey, cover, scale=255), cover > 127

    def _warped(self, tile: MapTile) -> Array:
        """Over the span of a tile, one perspective transform is as good as the two projections."""
        corners = np.column_stack(self._grid.to_pixels(*tile.to_lonlat(*_CORNERS.T)))
        shrink = math.dist(corners[0], corners[1]) / SIDE_PX
        planes = self._planes
        if shrink > 1.5:  # else the detail would alias
            size = np.ceil(np.divide(planes.shape[1::-1], shrink)).astype(int)
            corners *= size / planes.shape[1::-1]
            planes = cv2.resize(planes, size.tolist(), interpolation=cv2.INTER_AREA)
        ours, theirs = ((each - 0.5).astype(np.float32) for each in (_CORNERS, corners))
        matrix, flags = cv2.getPerspectiveTransform(ours, theirs), cv2.INTER_LINEAR
        return cv2.warpPerspective(
            planes, matrix, (SIDE_PX,) * 2, flags=flags | cv2.WARP_INVERSE_MAP
        )
