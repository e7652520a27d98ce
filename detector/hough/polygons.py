"""Step 6: close the lines into a polygon."""

import numpy as np
import shapely
from shapely import Polygon

from detector.hough.lines import Line, ends
from detector.hough.transform import COSINES, SINES
from detector.jit import kernel
from detector.outline.overlaps import largest_part
from detector.types import Array, Mask

LEAST_COVER = 0.4
_MOST_NODATA = 0.05
_GRID_PX = 1e-3


def close_polygon(lines: list[Line], roof: Mask, valid: Mask) -> tuple[Polygon, float] | None:
    """The polygon that the lines close around a roof, and the share of it covered (section 4, 4).

    The lines cut the plane into cells. The polygon joins the closed cells that are mostly roof,
    and is effective if it covers over 40% of the roof. Lines run through pixel centres.
    """
    strokes = shapely.linestrings(ends(lines, sum(roof.shape)) + 0.5)
    noded = shapely.union_all(strokes, grid_size=_GRID_PX)
    cells = shapely.get_parts(shapely.polygonize([noded]))
    middles = shapely.get_coordinates(shapely.centroid(cells))
    covered = _pixels_by_cell(roof, lines, middles - 0.5)
    blank = _pixels_by_cell(~valid, lines, middles - 0.5)
    kept = (covered > shapely.area(cells) / 2) & (blank <= _MOST_NODATA * covered)
    polygon = largest_part(shapely.union_all(cells[kept]).simplify(10 * _GRID_PX))
    cover = float(covered[shapely.contains_xy(polygon, middles)].sum() / roof.sum())
    return (polygon, cover) if cover > LEAST_COVER else None


def _pixels_by_cell(mask: Mask, lines: list[Line], middles: Array) -> Array:
    """A pixel is in a cell if it lies on the same side of every line as the cell's middle."""
    angles, distances = (np.array(column) for column in zip(*lines, strict=True))
    normals = COSINES[angles], SINES[angles], distances
    pixels = np.sort(_sides(np.argwhere(mask)[:, ::-1].astype(np.float64, order="C"), *normals))
    cells = _sides(middles, *normals)
    return np.searchsorted(pixels, cells, "right") - np.searchsorted(pixels, cells, "left")


@kernel
def _sides(points: Array, cosines: Array, sines: Array, distances: Array) -> Array:
    """One bit a line, for the side of it that each point is on. There are never 63 lines."""
    sides = np.zeros(len(points), np.int64)
    for point in range(len(points)):
        for line in range(len(distances)):
            along = points[point, 0] * cosines[line] + points[point, 1] * sines[line]
            sides[point] |= (along > distances[line]) << line
    return sides
