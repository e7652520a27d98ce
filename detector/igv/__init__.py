"""Buildings from internal gray variance.

Chaudhuri, Kushwaha, Samal and Agarwal, "Automatic Building Detection From High-Resolution
Satellite Images Based on Morphology and Internal Gray Variance", IEEE JSTARS, 2016.
With no sun the shadow steps are left out, as in the ICETAC 2017 version.
"""

import numpy as np

from detector.candidates import Candidates, footprints
from detector.histograms import to_levels
from detector.igv.binarisation import binarise
from detector.igv.clustering import cluster
from detector.igv.enhancement import enhance
from detector.igv.false_alarms import building_seeds, keep_seeded
from detector.igv.seeds import variance_seeds
from detector.igv.segmentation import segment
from detector.igv.thinning import drop_short, thin
from detector.igv.variance import internal_gray_variance
from detector.igv.verification import verify
from detector.igv.windows import edge_windows
from detector.shadows import find_shadows
from detector.types import Array, Footprint, Mask, Method, Tile

__all__ = ["METHOD"]

SHORTEST_EDGE_M = 12.0
"""The paper's 20 pixels, at QuickBird's 0.6 m."""
SHADOW_REACH_M = 2.0
WINDOWS_M = (30.0, 60.0, 150.0)
WINDOW_MARGIN_M = 2.0
NECK_M = 2.5
SMALLEST_ROOF_M2 = 50.0


def find(tile: Tile) -> list[Footprint]:
    return footprints(candidates(tile), tile)


def candidates(tile: Tile) -> Candidates:
    enhanced = enhance(to_levels(tile.grey))
    tile.show("enhanced", enhanced)
    edges = _edges(enhanced, tile)
    lines = thin(edges)
    tile.show("thinned", lines)
    lines = drop_short(lines, SHORTEST_EDGE_M / tile.pixel_m)
    tile.show("long-edges", lines)

    shadows = np.zeros_like(edges)
    reach_px = SHADOW_REACH_M / tile.pixel_m
    if tile.shadow_azimuth is not None:
        shadows = find_shadows(enhanced, tile.valid)
        tile.show("shadows", shadows)
        lines = keep_seeded(lines, building_seeds(lines, shadows, tile.shadow_azimuth, reach_px))
        tile.show("building-edges", lines)

    sizes_px = [round(size / tile.pixel_m) for size in WINDOWS_M]
    windows = edge_windows(lines, sizes_px, round(WINDOW_MARGIN_M / tile.pixel_m))
    neck_px = round(NECK_M / tile.pixel_m) | 1
    least_px = round(SMALLEST_ROOF_M2 / tile.pixel_m**2)
    patches = segment(enhanced, tile.valid & ~shadows, windows, neck_px, least_px)
    tile.show("segmented", patches.mask())
    return verify(patches, edges, shadows, tile.shadow_azimuth, reach_px)


def _edges(enhanced: Array, tile: Tile) -> Mask:
    variance = internal_gray_variance(enhanced)
    tile.show("variance", variance)
    seeds = variance_seeds(enhanced, variance, tile.valid)
    clusters = cluster(variance, seeds)
    tile.show("clusters", clusters)
    edges = binarise(clusters, seeds, tile.valid)
    tile.show("edges", edges)
    return edges


METHOD = Method(find=find, min_confidence=0.4)
