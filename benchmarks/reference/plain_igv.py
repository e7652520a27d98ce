"""`igv` in plain scikit-image and scipy: the oracle, and the yardstick of benchmarks/kernels.py.

Steps that work on a histogram or a list of boxes have no fast version, and are the product's own.
"""

import numpy as np
from scipy import ndimage
from skimage import measure, morphology

from benchmarks.reference import plain
from detector import igv
from detector.classical.confidence import SHADOW_REACH_M
from detector.classical.shadows import shadow_level
from detector.igv.binarisation import PLAIN_STEP
from detector.igv.seeds import grey_seeds
from detector.igv.windows import edge_windows, margins
from detector.types import Array, Mask, Tile

_ACROSS = np.outer(np.arange(5) == 2, np.ones(5, bool))
_LINES = (_ACROSS, np.eye(5, dtype=bool), _ACROSS.T, np.eye(5, dtype=bool)[::-1])


def _spread(image: Array, footprint: Array) -> Array:
    """The variance under a footprint, times its area squared."""
    values, weights = image.astype(np.int32), footprint.astype(np.int32)
    sums = ndimage.correlate(values, weights, mode="nearest")
    return int(weights.sum()) * ndimage.correlate(values**2, weights, mode="nearest") - sums**2


def enhance(image: Array) -> Array:
    filtered = [
        morphology.closing(morphology.opening(image, line, mode="ignore"), line, mode="ignore")
        for line in _LINES
    ]
    return np.choose(np.argmin([_spread(image, line) for line in _LINES], axis=0), filtered)


def internal_gray_variance(image: Array) -> Array:
    return (_spread(image, np.ones((5, 5))) / 25).astype(np.float32)


def variance_seeds(enhanced: Array, variance: Array, valid: Mask) -> Array:
    seeds = grey_seeds(np.bincount(enhanced[valid], minlength=256))
    return np.unique(ndimage.mean(variance[valid], enhanced[valid], seeds))


def cluster(variance: Array, seeds: Array) -> Array:
    return np.searchsorted((seeds[1:] + seeds[:-1]) / 2, variance)


def binarise(clusters: Array, seeds: Array, valid: Mask) -> Mask:
    """The paper's W(u), less its constant denominator."""
    counts, values = np.bincount(clusters[valid], minlength=len(seeds)), np.sqrt(seeds)
    splits = np.flatnonzero(counts)[:-1]
    if not splits.size:
        return np.zeros_like(valid)

    def scatter(part: slice) -> float:
        return counts[part] @ (values[part] - np.average(values[part], weights=counts[part])) ** 2

    best = min(splits, key=lambda split: scatter(np.s_[: split + 1]) + scatter(np.s_[split + 1 :]))
    return (clusters > best) & valid


def thin(edges: Mask) -> Mask:
    return morphology.thin(edges)


def drop_short(lines: Mask, shortest_px: int) -> Mask:
    labels = measure.label(lines, connectivity=2)
    return lines & (np.bincount(labels.ravel()) >= shortest_px)[labels]


def keep_shadow_casting(lines: Mask, shadows: Mask, azimuth: float, reach_px: int) -> Mask:
    seeds = lines & plain.brightest_ahead(shadows, azimuth, reach_px)
    labels = measure.label(lines, connectivity=2)
    return np.isin(labels, labels[seeds])


def segment(enhanced: Array, lit: Mask, windows: Array, neck_px: int, least_px: int) -> list[Array]:
    square = morphology.footprint_rectangle((neck_px, neck_px))
    bright = morphology.opening(np.where(lit, enhanced, 0), square, mode="ignore")
    dark = morphology.closing(np.where(lit, enhanced, 255), square, mode="ignore")
    found = []
    for top, left, bottom, right in windows:
        window = np.s_[top:bottom, left:right]
        level = plain.otsu(enhanced[window][lit[window]])
        if level < 0:
            continue
        for side in (bright[window] > level, dark[window] <= level):
            for patch in plain.patches(side, least_px):
                pixels = patch + np.array([top, left])
                before = np.maximum(pixels.min(axis=0) - 1, 0)
                after = np.minimum(pixels.max(axis=0) + 2, lit.shape)
                if (before >= (top, left)).all() and (after <= (bottom, right)).all():
                    found.append(pixels)
    return found


def candidates(tile: Tile) -> tuple[list[Array], Array]:
    """The whole method up to its outlines, with a sun: regions and their confidences."""
    assert tile.shadow_azimuth is not None

    def pixels(metres: float) -> int:
        return round(metres / tile.pixel_m)

    enhanced = enhance(np.rint(tile.grey * 255).astype(np.uint8))
    variance = internal_gray_variance(enhanced)
    seeds = variance_seeds(enhanced, variance, tile.valid)
    steps = np.rint(np.sqrt(variance / 6)).clip(0, 255)
    edges = binarise(cluster(variance, seeds), seeds, tile.valid)
    lines = thin(edges | (steps > PLAIN_STEP) & tile.valid)
    lines = drop_short(lines, pixels(igv.SHORTEST_EDGE_M))
    shadows = tile.valid & (enhanced <= shadow_level(np.bincount(enhanced[tile.valid])))
    lines = keep_shadow_casting(lines, shadows, tile.shadow_azimuth, pixels(SHADOW_REACH_M))
    margins_px = margins(tile.shadow_azimuth, pixels(igv.MARGIN_M), pixels(igv.SUNWARD_M))
    windows = edge_windows(lines, [pixels(size) for size in igv.WINDOWS_M], margins_px)
    least_px = pixels(igv.SMALLEST_ROOF_M2 / tile.pixel_m)
    regions = segment(enhanced, tile.valid & ~shadows, windows, pixels(igv.NECK_M), least_px)
    confidences = plain.confidences(regions, enhanced, steps, shadows, tile)
    return [regions[index] for index in np.flatnonzero(confidences)], confidences[confidences > 0]
