"""From a chip's colours to what the product would make of some satellite's PAN band."""

import math

import cv2
import numpy as np
from numpy.random import Generator

from detector.scan.cells import Cells, measure_cells
from detector.scan.contrast import Contrast, measure_contrast
from detector.town.noise import billows
from detector.training.data.cutting import PIXEL_M
from detector.types import Array, Grey, Mask

_USUAL_GREY = 0.38
_OWN_CONTRAST_SHARE = 0.55


def panchromatic(rng: Generator, image: Array) -> Array:
    """A random blend of the bands. Plants brighten, since a PAN band takes in near infrared."""
    pixels = image.astype(np.float32)
    if image.ndim == 2:
        return pixels
    blend = rng.dirichlet([1.5, 2.5, 2.5]) * 1.3 - 0.1
    grey = pixels @ blend.astype(np.float32)
    if rng.random() < 0.55:
        excess_green = cv2.GaussianBlur(pixels @ np.array([-1, 2, -1], np.float32), (0, 0), 1)
        plants = np.clip(excess_green / (pixels.sum(axis=2) + 30) * 6, 0, 1)
        grey *= 1 + rng.uniform(0, 0.9) * plants
    return grey


def degraded(rng: Generator, grey: Array) -> Grey:
    """Another sensor's tone curve, blur, sharpening and noise, under haze or cloud shadow."""
    grey = np.maximum(grey, 0) ** _gamma(rng, grey)
    if rng.random() < 0.35:  # most chips are soft already, so many crops stay crisp
        grey = cv2.GaussianBlur(grey, (0, 0), rng.uniform(0.4, 1.2), sigmaY=rng.uniform(0.4, 1.2))
    if rng.random() < 0.4:
        grey = grey + rng.uniform(0.3, 1.5) * (grey - cv2.GaussianBlur(grey, (0, 0), 1.3))
    if rng.random() < 0.2:
        grey = grey * _veil(rng, grey, 1, 0.12)
    if rng.random() < 0.15:
        clear = _veil(rng, grey, rng.uniform(0.4, 0.9), rng.uniform(0.02, 0.12)).clip(0.2, 1)
        grey = grey * clear + rng.uniform(0.9, 1.5) * (1 - clear)
    white = rng.standard_normal(grey.shape, np.float32)
    noise: Grey = np.asarray(cv2.GaussianBlur(white, (0, 0), rng.uniform(0.3, 0.9)))
    return grey + noise * (0.002 + 0.045 * rng.random() ** 3)


def coarsened(rng: Generator, grey: Grey, sensor_m: float, source_m: float) -> Grey:
    """A picture on the network's grid as a coarser sensor than its source sees it, on that grid.

    The optics blur it, each coarse pixel gets its own noise, and the vendor may sharpen it.
    """
    if sensor_m <= source_m:
        return grey
    contrast_at_nyquist = rng.uniform(0.12, 0.4)
    blur_m = math.sqrt(-2 * math.log(contrast_at_nyquist) * (sensor_m**2 - source_m**2)) / math.pi
    size = [max(round(side * PIXEL_M / sensor_m), 1) for side in grey.shape[::-1]]
    coarse: Array = cv2.resize(cv2.GaussianBlur(grey, (0, 0), blur_m / PIXEL_M), size)
    coarse += rng.standard_normal(coarse.shape, np.float32) * (0.03 * rng.random() ** 2)
    if rng.random() < 0.35:
        coarse += rng.uniform(0.2, 1) * (coarse - cv2.GaussianBlur(coarse, (0, 0), 1))
    enlarging = cv2.INTER_CUBIC if rng.random() < 0.6 else cv2.INTER_LINEAR
    return np.asarray(cv2.resize(coarse, grey.shape[::-1], interpolation=enlarging))


def local_contrast(rng: Generator, grey: Grey, valid: Mask) -> Grey:
    """The product's contrast, which also depends on ground beyond the crop.

    So it is often drawn towards that of a town nearby, beside which water is dark.
    """
    values = (grey + rng.uniform(0, 0.5)) * rng.uniform(120, 400)
    cells = Cells(*measure_cells(values, valid))
    black, span = measure_contrast(cells, integers=True)
    if rng.random() > _OWN_CONTRAST_SHARE:
        pull, wide = rng.random(), span.mean() * rng.uniform(1, 1.5)
        darkest = np.percentile(values[::4, ::4], 2)
        black, span = black + pull * (darkest - 0.06 * wide - black), span + pull * (wide - span)
    black, span = black + span * rng.normal(0, 0.025), span * rng.lognormal(0, 0.1)
    black, span = black.astype(np.float32), span.astype(np.float32)
    return Contrast(black, span).apply(values, valid)


def _gamma(rng: Generator, grey: Grey) -> float:
    """Any gamma, pulled part of the way to a usual exposure, since most chips are dark."""
    to_usual = math.log(_USUAL_GREY) / math.log(np.clip(grey.mean(), 0.1, 0.65))
    return to_usual ** rng.uniform(0, 1) * math.exp(rng.uniform(-0.35, 0.45))


def _veil(rng: Generator, grey: Array, mean: float, spread: float) -> Array:
    height, width = grey.shape
    return mean + spread * billows(rng, max(height, width), rng.uniform(60, 250))[:height, :width]
