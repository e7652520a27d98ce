"""Step 9, the second detector: the rectangles beside shadows that could be roofs."""

from detector.regions import Regions
from detector.types import Array

MOST_DEVIATION = 35.0


def even_seeds(rectangles: Regions, image: Array) -> Regions:
    """The rectangles whose grey is even enough for one roof (section 2.4.2)."""
    return rectangles.where(rectangles.deviations(image) < MOST_DEVIATION)
