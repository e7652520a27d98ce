"""Step 6: close the lines into a polygon."""

import numpy as np
import shapely
from shapely import Polygon

from detector.hough.lines import Line, ends
from detector.outline.overlaps import largest_part
from detector.types import Array, Mask

LEAST_COVER = 0.4
_GRID_PX = 1e-3


def close_polygon(lines: list[Line], roof: Mask, valid: Mask) -> tuple[Polygon, float] | None:
    """The polygon that the lines close around a roof, and the share of it covered (section 4, 4).

    The lines cut the plane into cells. The polygon joins the closed cells that are mostly roof,
    and is effective if it covers over 40% of the roof. Lines count pixel centres; it counts corners.
    """
    strokes = shapely.linestrings(ends(lines, sum(roof.shape)) + 0.5)
    noded = shapely.union_all(strokes, grid_size=_GRID_PX)
    cells = shapely.get_parts(shapely.polygonize([noded]))
    covered = _pixels_in(cells, roof)
    kept = covered > shapely.area(cells) / 2
    if not valid.all():
        kept &= _pixels_in(cells, ~valid) < covered / 10
    polygon = largest_part(shapely.union_all(cells[kept]).simplify(10 * _GRID_PX))
    cover = float(_pixels_in(np.array([polygon]), roof)[0] / roof.sum())
    return (polygon, cover) if cover > LEAST_COVER else None


def _pixels_in(polygons: Array, mask: Mask) -> Array:
    """How many of a mask's pixels each polygon holds, judged by one in four."""
    ys, xs = np.nonzero(mask[::2, ::2])
    shapely.prepare(polygons)
    return 4 * shapely.contains_xy(polygons[:, None], 2 * xs + 0.5, 2 * ys + 0.5).sum(axis=1)
