"""A rendered town as a user would hold it: a GeoTIFF, and labels in the same projected CRS."""

import numpy as np
import pyogrio
import rasterio
import shapely
from affine import Affine

from detector.town import render

CRS = "EPSG:32611"
TRANSFORM = Affine(0.5, 0, 500_000, 0, -0.5, 3_800_000)
SUN = ["--sun-azimuth", "150"]


def town(seed=3, size_px=768):
    """Its picture, and its buildings in pixels."""
    rendered = render(seed, size_px=size_px, building_m=(8, 16))
    return rendered.image, np.array([each.polygon for each in rendered.buildings])


def write_raster(path, image):
    shape = {"height": image.shape[0], "width": image.shape[1], "count": 1, "dtype": image.dtype}
    with rasterio.open(path, "w", crs=CRS, transform=TRANSFORM, nodata=0, **shape) as file:
        file.write(image, 1)
    return str(path)


def write_layer(path, shapes, moved_px=(0, 0)):
    placed = shapely.transform(shapes, lambda xy: np.column_stack(TRANSFORM @ (xy + moved_px).T))
    pyogrio.raw.write(path, shapely.to_wkb(placed), [], [], geometry_type="Polygon", crs=CRS)
    return str(path)
