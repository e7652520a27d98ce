"""Buildings from internal gray variance.

Chaudhuri, Kushwaha, Samal and Agarwal, "Automatic Building Detection From High-Resolution
Satellite Images Based on Morphology and Internal Gray Variance", IEEE JSTARS, 2016.
With no sun the shadow steps are left out, as in the ICETAC 2017 version.
"""

import numpy as np

from detector.classical.candidates import Candidates, footprints
from detector.classical.confidence import SHADOW_REACH_M, weigh
from detector.classical.histograms import to_levels
from detector.classical.regions import Regions
from detector.classical.shadows import find_shadows
from detector.igv.binarisation import binarise, plain_steps
from detector.igv.clustering import cluster
from detector.igv.enhancement import enhance
from detector.igv.false_alarms import keep_shadow_casting
from detector.igv.seeds import variance_seeds
from detector.igv.segmentation import segment
from detector.igv.thinning import drop_short, thin
from detector.igv.variance import internal_gray_variance, step_heights
from detector.igv.windows import edge_windows, margins
from detector.types import Array, Footprint, Grey, Mask, Method, Tile

__all__ = ["METHOD"]

SHORTEST_EDGE_M = 12.0
"""The paper's 20 pixels, at QuickBird's 0.6 m."""
WINDOWS_M = (30.0, 60.0, 150.0)
MARGIN_M = 4.0
SUNWARD_M = 20.0
NECK_M = 2.5
SMALLEST_ROOF_M2 = 50.0


def find(tile: Tile) -> list[Footprint]:
    return footprints(candidates(tile), tile)


def candidates(tile: Tile) -> Candidates:
    enhanced = enhance(to_levels(tile.grey))
    tile.show("enhanced", enhanced)
    variance = internal_gray_variance(enhanced)
    tile.show("variance", variance)
    heights = step_heights(variance)
    edges = _clustered_edges(enhanced, variance, tile) | plain_steps(heights, tile.valid)
    tile.show("edges", edges)
    lines = thin(edges)
    tile.show("thinned", lines)
    lines = drop_short(lines, SHORTEST_EDGE_M / tile.pixel_m)
    tile.show("long-edges", lines)
    shadows = np.zeros_like(lines)
    if tile.shadow_azimuth is not None:
        shadows = find_shadows(enhanced, tile.valid)
        tile.show("shadows", shadows)
        reach_px = SHADOW_REACH_M / tile.pixel_m
        lines = keep_shadow_casting(lines, shadows, tile.shadow_azimuth, reach_px)
        tile.show("building-edges", lines)
    patches = _patches(enhanced, lines, tile.valid & ~shadows, tile)
    tile.show("segmented", patches.mask())
    return weigh(patches, enhanced, heights, shadows, tile)


def _clustered_edges(enhanced: Array, variance: Grey, tile: Tile) -> Mask:
    seeds = variance_seeds(enhanced, variance, tile.valid)
    clusters = cluster(variance, seeds)
    tile.show("clusters", clusters)
    return binarise(clusters, seeds, tile.valid)


def _patches(enhanced: Array, lines: Mask, lit: Mask, tile: Tile) -> Regions:
    sizes_px = [round(size / tile.pixel_m) for size in WINDOWS_M]
    margins_px = margins(tile.shadow_azimuth, MARGIN_M / tile.pixel_m, SUNWARD_M / tile.pixel_m)
    windows = edge_windows(lines, sizes_px, margins_px)
    least_px = round(SMALLEST_ROOF_M2 / tile.pixel_m**2)
    return segment(enhanced, lit, windows, round(NECK_M / tile.pixel_m), least_px)


METHOD = Method(find=find, min_confidence=0.15)
