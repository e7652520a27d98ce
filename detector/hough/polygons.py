"""Step 6: close the lines into a polygon."""

import numpy as np
import shapely
from shapely import Polygon

from detector.hough.transform import COSINES, SINES
from detector.jit import kernel
from detector.outline.overlaps import largest_part
from detector.types import Array, Mask

LEAST_COVER = 0.4
_MOST_NODATA = 0.05
_GRID_PX = 1 / 1024
_FAR_PX = 1e5


def close_polygon(lines: Array, roof: Mask, valid: Mask) -> tuple[Polygon, float] | None:
    """The polygon that the lines close around a roof, and the share of it covered (section 4, 4).

    The lines cut the plane into cells. The polygon joins the closed cells that are mostly roof,
    and is effective if it covers over 40% of the roof.
    """
    corners, owners, middles, covers = _roof_cells(lines, roof, valid)
    if covers.sum() <= LEAST_COVER:
        return None
    cells = shapely.polygons(shapely.linearrings(corners, indices=owners))
    polygon = largest_part(shapely.union_all(cells, grid_size=_GRID_PX).simplify(16 * _GRID_PX))
    cover = float(covers[shapely.contains_xy(polygon, middles)].sum())
    return (polygon, cover) if cover > LEAST_COVER else None


@kernel
def _roof_cells(lines: Array, roof: Mask, valid: Mask) -> tuple[Array, Array, Array, Array]:
    """The corners of the cells, the cell of each corner, their middles and their shares of roof."""
    planes = np.empty((len(lines), 3))
    for index in range(len(lines)):
        cosine, sine = COSINES[int(lines[index, 0])], SINES[int(lines[index, 0])]
        # Lines run through pixel centres, and polygons along pixel corners.
        planes[index] = cosine, sine, lines[index, 1] + (cosine + sine) / 2
    covered, blank = _count_by_cell(planes, roof), _count_by_cell(planes, ~valid)
    corners = np.empty((len(covered) * (len(lines) + 4), 2))
    owners, middles = np.empty(len(corners), np.int64), np.empty((len(covered), 2))
    covers, cells, size = np.empty(len(covered)), 0, 0
    for sides, count in covered.items():
        cell = _cell(planes, sides)
        if 0 < _area(cell) < 2 * count and blank.get(sides, 0) <= _MOST_NODATA * count:
            for x, y in cell:
                corners[size, 0], corners[size, 1], owners[size] = x, y, cells
                size += 1
            middles[cells] = cell[:, 0].mean(), cell[:, 1].mean()
            covers[cells] = count
            cells += 1
    return corners[:size], owners[:size], middles[:cells], covers[:cells] / roof.sum()


@kernel
def _count_by_cell(planes: Array, mask: Mask) -> dict[int, int]:
    """A cell is named by one bit a line, for the side that it is on. There are never 63 lines."""
    counts = {-1: 0}
    counts.clear()  # The entry only told the compiler the type.
    for row in range(mask.shape[0]):
        for column in range(mask.shape[1]):
            if mask[row, column]:
                sides = 0
                for line in range(len(planes)):
                    along = (column + 0.5) * planes[line, 0] + (row + 0.5) * planes[line, 1]
                    sides |= (along > planes[line, 2]) << line
                counts[sides] = counts.get(sides, 0) + 1
    return counts


@kernel
def _cell(planes: Array, sides: int) -> Array:
    """Cut a vast square by each line in turn. A cell that is not closed stays vast."""
    cell = _FAR_PX * np.array([[-1.0, -1.0], [1.0, -1.0], [1.0, 1.0], [-1.0, 1.0]])
    for line in range(len(planes)):
        sign = 1 if sides >> line & 1 else -1
        cut, size = np.empty((2 * len(cell), 2)), 0
        for corner in range(len(cell)):
            (x0, y0), (x1, y1) = cell[corner - 1], cell[corner]
            before = sign * (x0 * planes[line, 0] + y0 * planes[line, 1] - planes[line, 2])
            after = sign * (x1 * planes[line, 0] + y1 * planes[line, 1] - planes[line, 2])
            if before * after < 0:
                share = before / (before - after)
                cut[size] = x0 + share * (x1 - x0), y0 + share * (y1 - y0)
                size += 1
            if after >= 0:
                cut[size] = x1, y1
                size += 1
        cell = cut[:size]
    return cell


@kernel
def _area(cell: Array) -> float:
    twice = 0.0
    for corner in range(len(cell)):
        twice += cell[corner - 1, 0] * cell[corner, 1] - cell[corner, 0] * cell[corner - 1, 1]
    return twice / 2
