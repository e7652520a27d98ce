"""Detection on an image that is in memory."""

import warnings
from dataclasses import dataclass, replace

import cv2
import numpy as np
from shapely import affinity

from detector.methods import METHODS
from detector.scan import scan
from detector.types import Array, Footprint, Mask, Sun, View


@dataclass(frozen=True)
class ArrayPixels:
    values: Array
    valid: Mask

    @property
    def shape(self) -> tuple[int, int]:
        return self.values.shape[0], self.values.shape[1]

    def read(self, rows: slice, columns: slice) -> tuple[Array, Mask]:
        return self.values[rows, columns], self.valid[rows, columns]

    def resized(self, zoom: float) -> "ArrayPixels":
        if zoom == 1:
            return self
        size = [max(1, round(side * zoom)) for side in self.shape[::-1]]
        kind = cv2.INTER_AREA if zoom < 1 else cv2.INTER_LINEAR
        values = np.where(self.valid, self.values, 0).astype(np.float32)
        valid = cv2.resize(self.valid.astype(np.float32), size, interpolation=kind) > 0.999
        return ArrayPixels(cv2.resize(values, size, interpolation=kind), valid)


def detect(
    image: Array,
    *,
    pixel_m: float,
    method: str = "fused",
    sun: Sun | None = None,
    view: View | None = None,
    valid: Mask | None = None,
    min_confidence: float | None = None,
) -> list[Footprint]:
    """The buildings in a one-band image with square pixels, as polygons in those pixels.

    Azimuths are clockwise from the image's top. Pixels that are NaN, masked, or False in `valid`
    are left out. `min_confidence` defaults to the method's own threshold.
    """
    if method not in METHODS:
        raise ValueError(f"unknown method {method!r}: choose from {', '.join(METHODS)}")
    if not pixel_m > 0:
        raise ValueError(f"pixel_m must be positive, not {pixel_m}")
    chosen = METHODS[method]
    if sun is None and not chosen.needs_sun:
        warnings.warn("no sun: shadows are not used and heights are unknown", stacklevel=2)
    given = _checked(image, valid)
    pixels = given.resized(pixel_m / chosen.pixel_m)
    y_scale, x_scale = np.divide(given.shape, pixels.shape)
    return [
        replace(each, polygon=affinity.scale(each.polygon, x_scale, y_scale, origin=(0, 0)))
        for batch in scan(pixels, chosen, sun=sun, view=view, min_confidence=min_confidence)
        for each in batch
    ]


def _checked(image: Array, valid: Mask | None) -> ArrayPixels:
    values = np.ma.getdata(image)
    if values.ndim != 2 or not values.size:
        raise ValueError(f"the image must have rows and columns only, not shape {values.shape}")
    usable = np.isfinite(values) & ~np.ma.getmaskarray(image)
    if valid is not None:
        if valid.shape != values.shape:
            raise ValueError(f"valid has shape {valid.shape}, but the image has {values.shape}")
        usable &= valid.astype(bool)
    return ArrayPixels(values, usable)
