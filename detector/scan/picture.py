"""A scene as the methods see it: any window of it, in local contrast."""

from dataclasses import dataclass

import numpy as np

from detector.scan.blocks import Blocks
from detector.scan.cells import Cells
from detector.scan.contrast import REACH_PX, Contrast, measure_contrast
from detector.scan.flat import measure_detail
from detector.scan.tiling import CELL_PX, Window
from detector.types import Array, Grey, Mask, Pixels


@dataclass(frozen=True)
class Patch:
    """A window of the scene in local contrast, with the statistics of its cells."""

    window: Window
    grey: Grey
    valid: Mask
    fill: Mask
    cells: Cells
    detail: Grey
    """For each cell, its sharpest step, as a share of the span from black to white."""

    def cropped(self, window: Window) -> "Patch":
        pixels, at = window.within(self.window), window.cells.within(self.window.cells)
        grey, valid, fill = self.grey[pixels], self.valid[pixels], self.fill[pixels]
        return Patch(window, grey, valid, fill, self.cells.cropped(at), self.detail[at])


class Picture:
    """Reads windows of a scene. A pixel has the same grey in each, and threads may read at once."""

    def __init__(self, pixels: Pixels, width_px: int | None = None) -> None:
        """`width_px` is that of the ground that will be swept, if not the whole scene's."""
        self.scene = Window.of(pixels)
        self.dtype = pixels.dtype
        self._blocks = Blocks(pixels, width_px or self.scene.right)

    def read(self, window: Window) -> Patch:
        """A window in local contrast. Its top and left must be multiples of `CELL_PX`."""
        # A pixel's grey is interpolated between cells, so it needs a rim of one cell.
        outer = Window.around(window, CELL_PX, self.scene)
        context = Window.around(window, REACH_PX, self.scene)
        cells, (grey, valid, fill) = self.cells(context), self._planes(window)
        black, span = measure_contrast(cells, integers=self.dtype.kind in "iu")
        near, own = (each.cells.within(context.cells) for each in (outer, window))
        Contrast(black[near], span[near]).stretch(grey, valid, *(window.origin - outer.origin))
        detail = measure_detail(cells, span)[own]
        return Patch(window, grey, valid, fill, cells.cropped(own), detail)

    def values(self, window: Window) -> Array:
        """A window's pixels as they were read, with no contrast applied."""
        return self._planes(window)[0]

    def cells(self, window: Window) -> Cells:
        """The statistics of a window's cells."""
        planes = np.empty((len(Cells._fields), *window.cells.shape), np.float32)
        for block in self._blocks.under(window):
            shared = (block.window & window).cells
            source = block.cells[:, *shared.within(block.window.cells)]
            planes[:, *shared.within(window.cells)] = source
        return Cells(*planes)

    def _planes(self, window: Window) -> list[Array]:
        planes = [np.empty(window.shape, kind) for kind in (np.float32, bool, bool)]
        for block in self._blocks.under(window):
            shared = block.window & window
            for plane, source in zip(planes, block.pixels, strict=True):
                plane[shared.within(window)] = source[shared.within(block.window)]
        return planes
