"""Fetches a remote scene's bytes while the tiles before them are searched."""

from collections.abc import Iterator, Sequence

import numpy as np

from detector.scan.blocks import BLOCK_PX
from detector.scan.contrast import REACH_PX
from detector.scan.tiling import Window
from worker.raster.layer import RasterLayer
from worker.raster.placement import rim
from worker.raster.scene import Scene

_TILES_AHEAD = 8
"""A row of a part: in a striped file, all of a row's tiles wait for the same bytes."""
_SURROUNDINGS_PX = REACH_PX + 48
_KERNEL_PX = 16
"""How far resampling may reach beyond a window, in the file's pixels."""


class ReadAhead:
    """Starts the downloads that coming windows need. It does nothing for files on a disk."""

    def __init__(self, scene: Scene) -> None:
        self._scene = scene
        remote = (layer for layer in scene.layers if layer.file.can_prefetch)
        self._layers = [(layer, self._bounds(layer)) for layer in remote]

    def tiles(self, tiles: Sequence[Window]) -> Iterator[Window]:
        """Yields the same tiles, each after starting the downloads for those that follow it."""
        for index in range(-_TILES_AHEAD, len(tiles)):
            for coming in tiles[index + _TILES_AHEAD :][:1]:
                if self._layers and self._scene.area.is_near(coming):
                    self.window(_blocks_round(coming) & self._scene.window)
            if index >= 0:
                yield tiles[index]

    def window(self, window: Window) -> None:
        for layer, bounds in self._layers:
            if min((shared := window & bounds).shape) > 0:
                self._prefetch(layer, shared)

    def _prefetch(self, layer: RasterLayer, window: Window) -> None:
        edge = np.column_stack(rim(*window.shape[::-1]))[::32] + window.origin
        points = np.array(layer.placement.to_pixels(*self._scene.grid.to_lonlat(edge).T))
        if np.isfinite(points).all():
            is_copied = np.abs((shift := points - edge.T) - shift[:, :1].round()).max() < 0.02
            reach, size = 0 if is_copied else _KERNEL_PX, (layer.file.width, layer.file.height)
            left, top = np.clip(points.min(axis=1).round() - reach, 0, size).astype(int).tolist()
            right, bottom = (
                np.clip(points.max(axis=1).round() + reach, 0, size).astype(int).tolist()
            )
            layer.file.prefetch(layer.bands, slice(top, bottom), slice(left, right))

    def _bounds(self, layer: RasterLayer) -> Window:
        corners = self._scene.grid.to_pixels(np.column_stack(layer.outline)).round().astype(int)
        return Window(*corners.min(axis=0).tolist(), *corners.max(axis=0).tolist())


def _blocks_round(tile: Window) -> Window:
    """Returns the window of whole blocks that is read for a tile and its surroundings."""
    grown = (np.array(tile) + np.array([-1, -1, 1, 1]) * _SURROUNDINGS_PX) / BLOCK_PX
    blocks = np.concatenate([np.floor(grown[:2]), np.ceil(grown[2:])]).astype(int)
    return Window(*(blocks * BLOCK_PX).tolist())
