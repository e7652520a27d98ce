"""Whole acquisitions to measure on: real towns amid real sea and wood, mirrored outwards."""

import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import rasterio
import shapely
from affine import Affine

from detector.types import Array
from worker.labelled.evaluation import open_labelled
from worker.settings.pipeline import PipelineSettings

EVAL = Path(__file__).resolve().parents[2] / "shared/imagery/eval"
CRS, TRANSFORM = "EPSG:32614", Affine(0.5, 0, 500_000, 0, -0.5, 3_350_000)
SUN = {"view:sun_azimuth": 163, "view:sun_elevation": 39}
TOWNS = ("arkansas-3", "california-0", "vegas-0")
"""Their suns are within 3 degrees of each other."""

WOODS = {
    "bare wood": ("eval/arkansas-3", 448, 672),
    "leafy wood": ("eval/atlanta-0", 512, 256),
    "rocky scrub": ("more-eval/country-4", 512, 256),
}
"""The scene, top and left of a patch with no building."""

_SEA = "eval/palu-0", 352, 64
_PATCH_PX = 256


@dataclass(frozen=True)
class RealTown:
    name: str
    values: Array
    valid: Array
    truth: Array
    plain_f1: float

    @classmethod
    def load(cls, name: str) -> "RealTown":
        """On its grid of half a metre, in 8 bits like the sea and the wood."""
        with open_labelled(EVAL / name, PipelineSettings()) as labelled:
            scene = labelled.plan.scene
            values, valid, _ = scene.pixels.read(*scene.window.slices)
            if scene.pixels.dtype.itemsize > 1:
                values = values * (250 / np.percentile(values[valid], 99.9))
            grey = values.round().clip(1, 255).astype(np.uint8)
            return cls(name, grey, valid, np.array(labelled.truth), labelled.score().f1)

    def paste(self, ground: Array, left: int, top: int) -> Array:
        """Gives its true buildings, where they now lie."""
        height, width = self.values.shape
        np.copyto(ground[top : top + height, left : left + width], self.values, where=self.valid)
        return shapely.transform(self.truth, lambda points: np.add(points, (left, top)))


def side_of(megapixels: float) -> int:
    return math.ceil(math.sqrt(megapixels * 1e6) / 512) * 512


def sea_and_wood(side: int, wood: str = "bare wood") -> Array:
    """Sea in the west, and wood in the east."""
    halves = []
    for name, top, left in (_SEA, WOODS[wood]):
        with rasterio.open(EVAL.parent / name / "pan.tif") as file:
            patch = file.read(1)[top : top + _PATCH_PX, left : left + _PATCH_PX]
        if patch.itemsize > 1:
            patch = (patch // 8).clip(1, 255).astype(np.uint8)  # from 11 bits
        halves.append(
            np.pad(patch, ((0, side - _PATCH_PX), (0, side // 2 - _PATCH_PX)), "symmetric")
        )
    return np.hstack(halves)


def write(
    path: Path, image: Array, *, driver: str = "GTiff", zoom: float = 1, **options: object
) -> Path:
    """Tiled and compressed, as vendors send it. `zoom` is the pixels to a half metre."""
    if driver == "GTiff":
        options = {"tiled": True, "compress": "deflate", "zlevel": 1} | options
        options |= {"blockxsize": 512, "blockysize": 512}
    grid = TRANSFORM @ Affine.scale(1 / zoom)
    size = image.shape[::-1]
    with rasterio.open(path, "w", driver, *size, 1, CRS, grid, image.dtype, **options) as file:
        file.write(image, 1)
    return path
