"""Small scenes whose right answer is known to the centimetre, and a method that finds it."""

import json
import threading
import warnings
from pathlib import Path

import cv2
import numpy as np
import pyproj
import rasterio
import rasterio.features
import rasterio.shutil
import shapely
from affine import Affine
from rasterio.control import GroundControlPoint
from rasterio.errors import NotGeoreferencedWarning
from rasterio.rpc import RPC
from rasterio.warp import Resampling, calculate_default_transform, reproject

from detector.scores import tally
from detector.types import Footprint, Method
from worker.settings.pipeline import PipelineSettings

CRS = "EPSG:32611"
TRANSFORM = Affine(0.5, 0, 660_000, 0, -0.5, 4_000_000)
SIZE = 400
RESAMPLED_M = 0.6
"""How far a resampling may move a wall."""
ROOFS = [(40, 50, 80, 80), (150, 40, 180, 100), (180, 180, 230, 220), (300, 310, 360, 350)]
"""Left, top, right, bottom. The third lies across the middle, where mosaics are cut."""

_TRACING = threading.Lock()


def picture(size=SIZE, roofs=ROOFS):
    image = np.random.default_rng(0).integers(380, 420, (size, size)).astype(np.uint16)
    for left, top, right, bottom in roofs:
        image[top:bottom, left:right] += 1000
    return image


def find_bright(tile):
    bright = ((tile.grey > 0.5) & tile.valid).astype(np.uint8)
    labels = cv2.connectedComponents(bright, connectivity=4)[1]
    bright &= np.isin(
        labels, labels[cv2.erode(tile.grey, np.ones((5, 5))) > 0.8]
    )  # noisy ground reaches mid-grey too
    with _TRACING:  # its first use from two threads at once can deadlock
        shapes = list(rasterio.features.shapes(bright, bright))
    polygons = (shapely.geometry.shape(shape) for shape, _ in shapes)
    return [Footprint(polygon, 0.75) for polygon in polygons if polygon.area > 40]


BRIGHT = Method(find=find_bright)


def write(path, image=None, *, driver="GTiff", mask=None, **profile):
    planes = picture() if image is None else image
    planes = planes[None] if planes.ndim == 2 else planes
    count, height, width = planes.shape
    placed = {"crs": CRS, "transform": TRANSFORM} | profile
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", NotGeoreferencedWarning)
        with rasterio.open(
            path, "w", driver, width, height, count, dtype=planes.dtype, **placed
        ) as file:
            file.write(planes)
            if mask is not None:
                file.write_mask(mask)
    return Path(path)


def converted(source, path, driver, **options):
    rasterio.shutil.copy(source, path, driver, **options)
    return path


def warped(source, crs, transform=None, shape=None, resampling=Resampling.bilinear):
    """GDAL's own resampling, on an upright grid unless one is given, as `write` takes it."""
    with rasterio.open(source) as file:
        if transform is None:
            transform, width, height = calculate_default_transform(
                file.crs, crs, file.width, file.height, *file.bounds
            )
            shape = (height, width)
        image = np.zeros(shape, file.dtypes[0])
        target = {"dst_transform": transform, "dst_crs": crs, "dst_nodata": 0}
        reproject(rasterio.band(file, 1), image, resampling=resampling, tolerance=0, **target)
    return {"image": image, "crs": crs, "transform": transform, "nodata": 0}


def control_points(transform, crs, shape):
    grid = [
        (row, column)
        for row in np.linspace(0, shape[0], 4)
        for column in np.linspace(0, shape[1], 4)
    ]
    points = [GroundControlPoint(row, column, *transform @ (column, row)) for row, column in grid]
    return {"gcps": points, "crs": crs, "transform": None}


def camera(transform, shape, *, height=0.0, columns_per_metre=0.0):
    """RPCs that put a grid in degrees where it is, if the ground lies at `height`."""
    rows, columns = shape[0] / 2, shape[1] / 2
    lon, lat = transform @ (columns, rows)
    one, terms = [1.0] + [0.0] * 19, [0.0] * 16
    rpcs = RPC(
        height_off=height,
        height_scale=500,
        lat_off=lat,
        lat_scale=-transform.e * rows,
        long_off=lon,
        long_scale=transform.a * columns,
        line_off=rows - 0.5,
        line_scale=rows,
        samp_off=columns - 0.5,
        samp_scale=columns,
        line_num_coeff=[0.0, 0.0, -1.0, 0.0, *terms],
        line_den_coeff=one,
        samp_num_coeff=[0.0, 1.0, 0.0, columns_per_metre * 500 / columns, *terms],
        samp_den_coeff=one,
    )
    return {"rpcs": rpcs, "crs": None, "transform": None}


def item(href="pan.tif", *, assets=None, properties=None, **fields):
    stated = {"datetime": "2015-10-22T18:36:56Z", "view:sun_azimuth": 164, "view:sun_elevation": 41}
    return {
        "type": "Feature",
        "stac_version": "1.0.0",
        "id": "scene",
        "bbox": [-115.223, 36.129, -115.219, 36.132],
        "properties": stated | (properties or {}),
        "assets": {"pan": {"href": str(href)}} if assets is None else assets,
    } | fields


def as_bytes(document):
    return json.dumps(document).encode()


def settings(**values):
    return PipelineSettings(**values)


def features(result):
    return json.loads(Path(result.item["assets"]["footprints"]["href"]).read_text())["features"]


def shapes(result):
    return [shapely.geometry.shape(feature["geometry"]) for feature in features(result)]


def projected(geometries, source, target):
    move = pyproj.Transformer.from_crs(source, target, always_xy=True).transform
    return list(shapely.transform(geometries, move, interleaved=False))


def true_roofs(transform=TRANSFORM, roofs=ROOFS):
    matrix = transform.to_shapely()
    return [shapely.affinity.affine_transform(shapely.box(*roof), matrix) for roof in roofs]


def assert_finds(result, truth=None, *, crs=CRS, within_m=0.02):
    truth = true_roofs() if truth is None else truth
    found = [each.buffer(0.001) for each in projected(shapes(result), "EPSG:4326", crs)]
    assert len(found) == len(truth) == result.building_count
    for roof in truth:
        nearest = min(found, key=roof.distance)
        assert roof.buffer(within_m, join_style="mitre").covers(nearest)
        assert nearest.buffer(within_m).covers(roof.buffer(-within_m))


def agreement(polygons, others, crs=CRS):
    """The F1 of one run against another, both in degrees."""
    ours, theirs = (projected(side, "EPSG:4326", crs) for side in (polygons, others))
    return tally([Footprint(polygon, 1.0) for polygon in ours], theirs).f1
