"""A result's preview as tiles: the scene without its drawn outlines, and its unusable ground."""

import math

import cv2
import numpy as np
from PIL import Image

from detector.types import Array
from worker.results.preview import CLEAR, OUTLINE, UNUSABLE, read_preview
from worker.results.stored import StoredResult
from worker.viewer.tile import SIDE_PX, MapTile

_CORNERS = np.array([[0, 0], [1, 0], [1, 1], [0, 1]]) * float(SIDE_PX)
_UNUSABLE_GREY = 200
_FILL_PX = (3, 7, 31)


class PreviewTiles:
    def __init__(self, result: StoredResult) -> None:
        image, self._grid = read_preview(result)
        self._planes = _planes(image)
        self.nbytes = self._planes.nbytes

    def grey(self, tile: MapTile) -> tuple[Array, Array]:
        """The tile's pixels, and where they hold imagery."""
        grey, cover, _ = cv2.split(self._warped(tile))
        return cv2.divide(grey, cover, scale=255), cover > 127

    def unusable(self, tile: MapTile) -> Array:
        return self._warped(tile)[..., 2] > 127

    def _warped(self, tile: MapTile) -> Array:
        """Over the span of a tile, one perspective transform is as good as the two projections."""
        corners = np.column_stack(self._grid.to_pixels(*tile.to_lonlat(*_CORNERS.T)))
        shrink = math.dist(corners[0], corners[1]) / SIDE_PX
        planes = self._planes
        if shrink > 1.5:  # else the detail would alias
            size = np.ceil(np.divide(planes.shape[1::-1], shrink)).astype(int)
            corners *= size / planes.shape[1::-1]
            planes = cv2.resize(planes, size.tolist(), interpolation=cv2.INTER_AREA)
        centres = ((each - 0.5).astype(np.float32) for each in (_CORNERS, corners))
        matrix, flags = cv2.getPerspectiveTransform(*centres), cv2.INTER_LINEAR
        return cv2.warpPerspective(
            planes, matrix, (SIDE_PX,) * 2, flags=flags | cv2.WARP_INVERSE_MAP
        )


def _planes(image: Image.Image) -> Array:
    """Grey, cover and unusable ground, each from 0 to 255."""
    codes, grey = np.asarray(image), np.array(image.convert("RGBA").convert("L"))
    covered, unusable = codes != CLEAR, codes >= UNUSABLE
    grey[unusable] = _UNUSABLE_GREY  # the preview has stripes there, and the map draws its own
    _fill(grey, unknown=codes == OUTLINE, known=covered & (codes != OUTLINE))
    return np.dstack([grey * covered, covered * np.uint8(255), unusable * np.uint8(255)])


def _fill(grey: Array, *, unknown: Array, known: Array) -> None:
    """Paints over the preview's own outlines, which would not follow the slider."""
    for side in _FILL_PX:
        if unknown.any():
            total, count = (
                cv2.boxFilter(each.view(np.uint8), cv2.CV_32F, (side, side), normalize=False)
                for each in (grey * known, known)
            )
            filled = unknown & (count > 0)
            grey[filled] = total[filled] / count[filled]
            unknown = unknown & ~filled
