"""Step 9, the second detector: the rectangles beside shadows that could be roofs."""

from detector.regions import Regions
from detector.types import Array, Mask

MOST_DEVIATION = 50.0


def even_seeds(rectangles: Regions, image: Array, valid: Mask) -> Regions:
    """The rectangles whose grey is even enough for one roof (section 2.4.2)."""
    seen = rectangles.means(valid) == 1  # Nodata is the evenest grey of all.
    return rectangles.where(seen & (rectangles.deviations(image) < MOST_DEVIATION))
