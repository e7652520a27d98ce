"""Detection on an image that is in memory."""

import warnings
from dataclasses import dataclass, replace
from typing import Any, Self

import cv2
import numpy as np
from shapely import affinity

from detector.methods import METHODS
from detector.scan import scan
from detector.scan.fill import FillFinder
from detector.scan.picture import Picture
from detector.scan.search import Search
from detector.scan.tiling import Window
from detector.sun_check import sun_from_picture
from detector.types import Array, Footprint, Mask, Method, Samples, Sun, View


@dataclass(frozen=True)
class ArrayPixels:
    samples: Samples
    dtype: np.dtype[Any]

    @classmethod
    def of(cls, image: Array, valid: Mask | None = None, *, pixel_m: float = 0.5) -> Self:
        """Pixels that are NaN, masked, False in `valid`, or fill are not valid."""
        values, usable = _checked(image, valid)
        whole = Window.of(values)
        finder = FillFinder(
            read=lambda *window: (values[window], usable[window]), raster=whole, pixel_m=pixel_m
        )
        return cls(finder.samples(*whole.slices), values.dtype)

    @property
    def shape(self) -> tuple[int, int]:
        return self.samples.values.shape[0], self.samples.values.shape[1]

    def read(self, rows: slice, columns: slice) -> Samples:
        return Samples(*(plane[rows, columns] for plane in self.samples))

    def resized(self, zoom: float) -> Self:
        if zoom == 1:
            return self
        size = [max(1, round(side * zoom)) for side in self.shape[::-1]]
        kind = cv2.INTER_AREA if zoom < 1 else cv2.INTER_LINEAR
        values, valid, fill = (
            cv2.resize(plane.astype(np.float32), size, interpolation=kind) for plane in self.samples
        )
        return replace(self, samples=Samples(values, valid > 0.999, fill > 0.001))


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

    Azimuths are clockwise from the image's top. With no `sun`, its azimuth is read from the
    shadows. Pixels that are NaN, masked, False in `valid`, or plainly fill are left out.
    `min_confidence` defaults to the method's own threshold.
    """
    if method not in METHODS:
        raise ValueError(f"unknown method {method!r}: choose from {', '.join(METHODS)}")
    if not pixel_m > 0:
        raise ValueError(f"pixel_m must be positive, not {pixel_m}")
    chosen = METHODS[method]
    given = ArrayPixels.of(image, valid, pixel_m=pixel_m)
    pixels = given.resized(pixel_m / chosen.pixel_m)
    sun = sun or _missing_sun(pixels, chosen)
    search = Search(
        picture=Picture(pixels), method=chosen, sun=sun, view=view, min_confidence=min_confidence
    )
    y_scale, x_scale = np.divide(given.shape, pixels.shape)
    return [
        replace(each, polygon=affinity.scale(each.polygon, x_scale, y_scale, origin=(0, 0)))
        for each in scan(search)
    ]


def _missing_sun(pixels: ArrayPixels, method: Method) -> Sun | None:
    sun = sun_from_picture(pixels)
    if sun is None and method.needs_sun:
        raise ValueError("this method needs the sun's azimuth, and the shadows do not give it")
    instead = f"the shadows put it at {sun.azimuth:g} degrees" if sun else "shadows are not used"
    warnings.warn(f"no sun: {instead}, and heights are unknown", stacklevel=3)
    return sun


def _checked(image: Array, valid: Mask | None) -> tuple[Array, Mask]:
    values = np.ma.getdata(image)
    if values.ndim != 2 or not values.size:
        raise ValueError(f"the image must have rows and columns only, not shape {values.shape}")
    usable = np.isfinite(values) & ~np.ma.getmaskarray(image)
    if valid is not None:
        if valid.shape != values.shape:
            raise ValueError(f"valid has shape {valid.shape}, but the image has {values.shape}")
        usable &= valid.astype(bool)
    return values.view(np.uint8) if values.dtype == bool else values, usable
