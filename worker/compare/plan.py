"""Opens both sides on one grid, names their changes, and says which buildings get a verdict."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import cached_property

import cv2
import numpy as np
import shapely
from affine import Affine
from shapely.geometry.base import BaseGeometry

from detector import fused
from detector.change.judge import Judge, load_judge
from detector.change.side import PIXEL_M
from detector.scan.tiling import CELL_PX, Window, cover, group
from detector.types import Array
from worker import __version__
from worker.common.geometry import Box, box_shape, polygons_in
from worker.common.resources import allowed_cpus
from worker.compare.pairing import no_shared_ground
from worker.compare.placed import PlacedSide
from worker.compare.sides import Before, Layer, Pass
from worker.inputs.outlines import OutlineLayer
from worker.raster.grid import Grid
from worker.raster.placement import MapGrid, utm_zone
from worker.raster.scene import Scene
from worker.results.item import result_id
from worker.results.stored import StoredResult
from worker.settings import Settings
from worker.storage import hrefs

TILE_PX = 1536
PART_TILES = 6

_GRID_MARGIN_PX = 128
"""Room for a building on the later scene's edge, and for the shift of the earlier side."""
_WHOLE_MARGIN_PX = 6
"""A building is seen whole if the searched ground goes on so far beyond it."""


@dataclass(frozen=True)
class Pairing:
    """An earlier side, and the outlines that are judged between it and the later one."""

    earlier: PlacedSide
    own: Array
    """Indices of the earlier side's outlines."""
    later: Array
    """Indices of the later side's."""


@dataclass(frozen=True)
class ComparisonPlan:
    """Open sides. The same sides and settings always give the same plan."""

    before: list[tuple[Pass, Scene | None]] | OutlineLayer
    """Newest first, each with its picture."""
    after: tuple[Pass, Scene | None]
    settings: Settings
    box: Box | None = None
    """Limits the comparison, in place of the settings' area of interest."""

    @property
    def result(self) -> StoredResult:
        """The later result."""
        return _result(self.after[0])

    @property
    def judge(self) -> Judge:
        return load_judge()

    @property
    def threads(self) -> int:
        return self.settings.threads or allowed_cpus()

    @cached_property
    def id(self) -> str:
        """An id that changes only with the sides, what is left of their pictures, and the judge."""
        if isinstance(self.before, OutlineLayer):
            before: object = [hrefs.shown(self.before.href), self.before.version]
        else:
            before = [(_result(each).result_id, bool(scene)) for each, scene in self.before]
        after = self.result.result_id, bool(self.after[1])
        models = self.judge.digest, fused.model_digest(self.settings.model)
        work = [__version__, before, after, models, self.outline.wkb_hex]
        return result_id(self.result.source_id, "changes", work)

    @cached_property
    def outline(self) -> BaseGeometry:
        """The ground that is compared, in degrees."""
        area = self.settings.area_of_interest
        wanted = box_shape(self.box) if self.box else shapely.from_geojson(area)
        if wanted is None or wanted.covers(self.result.outline):
            return self.result.outline
        if not (shared := shapely.union_all(polygons_in(self.result.outline & wanted))).area:
            raise no_shared_ground(self.after[0], "ROOFTRACE_AREA_OF_INTEREST or --bbox")
        return shared

    @cached_property
    def grid(self) -> Grid:
        """The later scene's own grid, so that its pixels are those that were searched."""
        corners = shapely.get_coordinates(self.outline.segmentize(0.01))
        if scene := self.after[1]:
            lattice = scene.grid
        else:
            lattice = Grid(MapGrid(utm_zone(*corners[0]), Affine.scale(PIXEL_M, -PIXEL_M)), 0, 0)
        pixels = lattice.to_pixels(corners)
        start = np.floor((pixels.min(axis=0) - _GRID_MARGIN_PX) / CELL_PX) * CELL_PX
        stop = np.ceil(pixels.max(axis=0) + _GRID_MARGIN_PX)
        return lattice.window(*map(int, (*start, *stop)))

    @property
    def window(self) -> Window:
        return Window(0, 0, self.grid.width, self.grid.height)

    @cached_property
    def parts(self) -> list[list[Window]]:
        return group(cover(self.window, TILE_PX), PART_TILES)

    @cached_property
    def later(self) -> PlacedSide:
        return PlacedSide.of_result(self.result, self.after[1], self.grid)

    @cached_property
    def pairings(self) -> list[Pairing]:
        """Gives each building on the later scene to the newest earlier side that saw it."""
        sides, ground = self._earlier_sides(), self.grid.clip(self.outline)
        shapely.prepare(ground)
        later = _touching(self.later, ground)
        owners = _owners(self.later, later, sides, 0)
        pairings = []
        for number, side in enumerate(sides):
            own = _touching(side, ground)
            is_kept = _owners(side, own, sides, number) == number
            pairings.append(Pairing(side, own[is_kept], later[owners == number]))
        if isinstance(self.before, OutlineLayer) and not len(pairings[0].own):
            layer = f"any outline of {hrefs.shown(self.before.href)}"
            raise no_shared_ground(self.after[0], layer)
        return pairings

    def _earlier_sides(self) -> list[PlacedSide]:
        if isinstance(self.before, OutlineLayer):
            bounds = shapely.MultiPoint(self.grid.edge).bounds
            return [PlacedSide.of_layer(self.before.within(bounds), self.grid)]
        return [
            PlacedSide.of_result(_result(each), scene, self.grid) for each, scene in self.before
        ]


@contextmanager
def open_comparison(
    before: Before, later: Pass, settings: Settings, box: Box | None = None
) -> Iterator[ComparisonPlan]:
    """Opens the pictures of passes that have been detected, or a layer, and closes them again."""
    cv2.setNumThreads(1)  # OpenCV counts the machine's cores, not the job's
    with ExitStack() as files:
        after = later, later.open_picture(settings, files)
        if isinstance(before, Layer):
            yield ComparisonPlan(files.enter_context(before.open(settings)), after, settings, box)
        else:
            opened = [(each, each.open_picture(settings, files)) for each in before]
            yield ComparisonPlan(opened, after, settings, box)


def _result(each: Pass) -> StoredResult:
    assert each.result, "a pass is detected before it is compared"
    return each.result


def _touching(side: PlacedSide, ground: BaseGeometry) -> Array:
    """Returns the indices of a side's outlines that touch the ground."""
    touches = shapely.contains_xy(ground, side.centres)
    near = np.flatnonzero(~touches)
    touches[near] = shapely.intersects(ground, side.outlines(near))
    return np.flatnonzero(touches)


def _owners(side: PlacedSide, indices: Array, earlier: Sequence[PlacedSide], default: int) -> Array:
    """For some outlines: the first earlier side that saw each whole, or else its centre."""
    owners = np.full(len(indices), default)
    if len(earlier) > 1:
        margins = np.array([-1, -1, 1, 1]) * _WHOLE_MARGIN_PX
        boxes = shapely.box(*(side.boxes[indices] + margins).T)
        for shapes in (shapely.points(side.centres[indices]), boxes):
            for number, each in reversed(list(enumerate(earlier))):
                shapely.prepare(each.searched)
                owners[shapely.contains(each.searched, shapes)] = number
    return owners
