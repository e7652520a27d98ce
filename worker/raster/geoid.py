"""The geoid, or mean sea level. Most DEMs count from it, and RPCs from the ellipsoid.

egm96.tif is the EGM96 model of NGA, NASA and Ohio State University, in the public domain. It is
shipped because PROJ would have to fetch a grid, and silently leaves heights alone without one.
"""

from functools import cache
from importlib.resources import files

import numpy as np
from rasterio.io import MemoryFile
from scipy.ndimage import map_coordinates

from detector.types import Array

_NODES_A_DEGREE = 4


def geoid_heights(lons: Array, lats: Array) -> Array:
    """Metres above the WGS 84 ellipsoid."""
    nodes = np.stack([90 - lats, (lons + 180) % 360]) * _NODES_A_DEGREE
    return map_coordinates(_grid(), nodes, order=1, mode="nearest")


@cache
def _grid() -> Array:
    """From 90 north to 90 south, and from 180 west right round to 180 east."""
    data = files("worker.raster").joinpath("egm96.tif").read_bytes()
    with MemoryFile(data) as memory, memory.open() as file:
        metres = file.read(1).astype(np.float32) * np.float32(file.scales[0])
    return np.column_stack([metres, metres[:, 0]])
