"""Where the satellite stood, from a scene's RPCs."""

import math
import warnings

import numpy as np
import pyproj
import rasterio
from rasterio.rpc import RPC

from detector.types import View
from worker.raster.georeference import FAULTS
from worker.raster.placement import Camera

_RISE_M = 100
_INCIDENCES = (0.01, 70)


def view_from(rpcs: RPC, lon: float, lat: float) -> View | None:
    """The line of sight through a point is followed upwards. None for RPCs that have no height."""
    try:
        with rasterio.Env(), warnings.catch_warnings(action="ignore"):
            camera = Camera(rpcs)
            pixel = camera.project(np.array([lon]), np.array([lat]), rpcs.height_off)
            low, high = (camera.along_sight(*pixel, rpcs.height_off + up) for up in (0, _RISE_M))
            azimuth, _, metres = pyproj.Geod(ellps="WGS84").inv(*np.ravel([low, high]))
    except FAULTS:
        return None
    incidence = math.degrees(math.atan2(metres, _RISE_M))
    if not _INCIDENCES[0] <= incidence <= _INCIDENCES[1]:
        return None
    return View(azimuth=round(azimuth, 2) % 360, incidence=round(incidence, 2))
