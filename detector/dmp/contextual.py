"""Step 9, the second detector: what lies beside shadows and could be a roof."""

from detector.classical.regions import Regions
from detector.classical.shadows import before_shadow, shadow_sides
from detector.types import Array, Labels, Mask

MOST_DEVIATION = 50.0
LEAST_SHADOW = 0.3


def even_seeds(rectangles: Regions, image: Array, valid: Mask) -> Regions:
    """The rectangles whose grey is even enough for one roof (section 2.4.2)."""
    seen = rectangles.means(valid) == 1  # Nodata is the evenest grey of all.
    return rectangles.where(seen & (rectangles.deviations(image) < MOST_DEVIATION))


def casting_segments(
    segments: Labels, shadows: Mask, azimuth: float, reach_px: float, least_px: float
) -> Regions:
    """The segments of a roof's size that have shadow along their side away from the sun.

    The paper has no such step. A shadow that runs into a tree's shows no corner, but the roof
    beside it may still be one segment.
    """
    regions = Regions.of_labels(segments)
    regions = regions.where(regions.areas >= least_px)
    shares = shadow_sides(regions, azimuth).means(before_shadow(shadows, azimuth, reach_px))
    return regions.where(shares >= LEAST_SHADOW)
