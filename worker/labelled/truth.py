"""A user's labels, and the area in which they are complete, on the grid of a scene."""

from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import shapely
from shapely.geometry.base import BaseGeometry

from detector.scan.tiling import Window
from detector.types import Array
from worker.inputs.outlines import OutlineLayer, open_outlines
from worker.raster.grid import Grid
from worker.settings.storage import StorageSettings
from worker.storage import Access, Reader, hrefs


class WindowTruth(NamedTuple):
    """What is known of a window, in the grid's pixels."""

    buildings: Array
    area: BaseGeometry | None
    """Where every building is labelled, or None if the user gave no area."""


@dataclass(frozen=True)
class LabelLayers:
    buildings: OutlineLayer
    area: OutlineLayer | None

    def on(self, grid: Grid, window: Window) -> WindowTruth:
        """Reads the buildings that touch a window, whole, and the part of the area inside it."""
        part, frame = grid.window(*window), shapely.box(*window)
        edge = part.edge
        edge[:, 0] += 360 * round((grid.centre[0] - part.centre[0]) / 360)
        box = (*edge.min(axis=0).tolist(), *edge.max(axis=0).tolist())
        buildings = shapely.transform(self.buildings.within(box).shapes, grid.to_pixels)
        buildings = shapely.make_valid(buildings, method="structure")
        buildings = buildings[shapely.intersects(frame, buildings)]
        if self.area is None:
            return WindowTruth(buildings, None)
        return WindowTruth(
            buildings, grid.clip(shapely.union_all(self.area.within(box).shapes)) & frame
        )


@contextmanager
def open_labels(labels: str, area: str | None, settings: StorageSettings) -> Iterator[LabelLayers]:
    """Opens the layers that a user named. Raises a RooftraceError that names a faulty one."""
    with ExitStack() as stack:

        def opened(named: str) -> OutlineLayer:
            reader = Reader(settings, Access.for_user(named, settings))
            stack.enter_context(closing(reader))
            return stack.enter_context(open_outlines(hrefs.absolute(named), reader))

        yield LabelLayers(opened(labels), opened(area) if area else None)


def centres(shapes: Array) -> Array:
    """An (x, y) inside each shape. It decides which side of a border a building counts on."""
    return shapely.get_coordinates(shapely.point_on_surface(shapes))


def centred_in(area: BaseGeometry, shapes: Array) -> Array:
    shapely.prepare(area)
    return np.asarray(shapely.intersects_xy(area, centres(shapes)))
