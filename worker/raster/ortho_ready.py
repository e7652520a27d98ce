"""An ortho-ready product: a map grid that was made as if all ground lay at one base height."""

import numpy as np
from rasterio.rpc import RPC

from detector.types import Array
from worker.raster.placement import Camera, Ground, MapGrid, Points

_FIT_PX = 1.0
_LEAST_LEAN_PX = 1.0
"""How far the RPCs' range of heights must move a pixel, for them to tell of any height."""


class OrthoReady:
    """The ground is seen where its line of sight crosses the base height.

    The RPCs serve only for that line, so this holds for any tile or crop of the product.
    """

    def __init__(self, grid: MapGrid, rpcs: RPC, base_height_m: float, ground: Ground) -> None:
        self._grid, self._base = grid, base_height_m
        self._camera = Camera(rpcs, ground, usual_height=base_height_m)

    def to_lonlat(self, columns: Array, rows: Array) -> Points:
        on_base = self._grid.to_lonlat(columns, rows)
        return self._camera.to_lonlat(*self._camera.project(*on_base, self._base))

    def to_pixels(self, lons: Array, lats: Array) -> Points:
        seen = self._camera.to_pixels(lons, lats)
        return self._grid.to_pixels(*self._camera.along_sight(*seen, self._base))


def base_height(grid: MapGrid, rpcs: RPC, width: int, height: int) -> float | None:
    """The one height at which the RPCs agree with the grid.

    There is none for a true ortho that has kept the RPCs of the image that it was made from.
    """
    pixels = np.reshape(np.meshgrid(np.linspace(0, width, 3), np.linspace(0, height, 3)), (2, -1))
    camera, points, base = Camera(rpcs), grid.to_lonlat(*pixels), rpcs.height_off
    for _ in range(3):
        miss = np.array(camera.project(*points, base)) - pixels
        lean = np.array(camera.project(*points, base + 1)) - pixels - miss
        if not np.abs(lean).max() * rpcs.height_scale > _LEAST_LEAN_PX:
            return None
        base -= float((miss * lean).sum() / (lean**2).sum())
    is_plausible = abs(base - rpcs.height_off) <= 2 * rpcs.height_scale
    return base if is_plausible and np.abs(miss).max() < _FIT_PX else None
