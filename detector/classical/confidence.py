"""How much a region looks like a roof: the confidence of `igv` and `dmp`."""

import numpy as np
from scipy.special import expit

from detector.classical.candidates import Candidates
from detector.classical.rectangles import enclosing_rectangles
from detector.classical.regions import Regions
from detector.classical.shadows import before_shadow, brightest_ahead, shadow_sides
from detector.types import Array, Mask, Tile

SHADOW_REACH_M = 2.0
LEAST_FIT = 0.5
HOUSE_M2 = 250.0
"""Up to this area a larger region is likelier to be a whole roof."""
HALL_M2 = 1000.0
"""Past this area a larger region is likelier to be a field, or a block between dark roads."""
LEAST_SHADOW = 0.2
LEAST_DARKNESS = 0.7
"""Ground half as bright as the roof is its shadow too, whatever the tile's threshold says."""

WEIGHTS = {
    "fit": 3.0,
    "slenderness": -1.3,
    "size": 1.3,
    "sprawl": -1.5,
    "outline": 1.8,
    "texture": -0.7,
    "shadow": 0.9,
    "darkness": 0.4,
}
BIAS = -7.2
BIAS_WITHOUT_SUN = -6.4

_HAZE, _NOISE = 20, 2
"""Grey levels added before a logarithm, below which differences mean nothing."""


def weigh(
    regions: Regions, image: Array, edges: Array, shadows: Mask, tile: Tile, exempt_m2: float = 0
) -> Candidates:
    """Sum each region's cues into the log-odds that it is one whole roof.

    `edges` holds step heights in grey levels. Whatever else speaks for it, a region is dropped if
    it is far from a rectangle, or if it casts no shadow and is larger than `exempt_m2`.
    """
    cues = measure(regions, image, edges, shadows, tile)
    possible, bias = cues["fit"] >= LEAST_FIT, BIAS_WITHOUT_SUN
    if tile.shadow_azimuth is not None:
        casts_shadow = (cues["shadow"] >= LEAST_SHADOW) | (cues["darkness"] >= LEAST_DARKNESS)
        possible &= casts_shadow | (regions.areas * tile.pixel_m**2 <= exempt_m2)
        bias = BIAS
    odds = bias + sum(WEIGHTS[name] * cue for name, cue in cues.items())
    return Candidates(regions, expit(odds) * possible).above(0)


def measure(
    regions: Regions, image: Array, edges: Array, shadows: Mask, tile: Tile
) -> dict[str, Array]:
    """The cues that `WEIGHTS` names. The last two need the sun."""
    rectangles = enclosing_rectangles(regions)
    areas_m2 = regions.areas * tile.pixel_m**2
    cues = {
        "fit": rectangles.fit,
        "slenderness": np.log(rectangles.length / rectangles.width),
        "size": np.log(np.minimum(areas_m2 / HOUSE_M2, 1)),
        "sprawl": np.log(np.maximum(areas_m2 / HALL_M2, 1)),
        "outline": np.log(regions.outline_means(edges) + _NOISE),
        "texture": np.log(regions.means(edges) + _NOISE),
    }
    if tile.shadow_azimuth is not None:
        towards = tile.shadow_azimuth, SHADOW_REACH_M / tile.pixel_m
        sides = shadow_sides(regions, tile.shadow_azimuth)
        behind = sides.means(~brightest_ahead(~image * tile.valid, *towards))
        cues["shadow"] = sides.means(before_shadow(shadows, *towards))
        cues["darkness"] = np.log((regions.means(image) + _HAZE) / (behind + _HAZE))
    return cues
