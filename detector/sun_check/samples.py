"""A bounded sample of a scene's roofs, found with no sun."""

from collections import deque
from collections.abc import Callable, Iterator
from itertools import islice, product

import numpy as np

from detector.methods import METHODS
from detector.scan.cells import Cells, measure_cells
from detector.scan.contrast import measure_contrast
from detector.scan.flat import is_featureless, measure_detail
from detector.scan.tiling import Window
from detector.types import Footprint, Pixels, Tile

MOST_READ, MOST_SEARCHED = 128, 32
"""Samples of the scene. Those that are flat or empty are read but not searched."""

_SAMPLE_PX = 512
_SAMPLED_ROWS = 8
"""Few, since a file that is stored in strips is decoded across its whole width."""
_ROOFS_OF_A_TOWN = 4
_SAMPLES_AHEAD = 8

Announce = Callable[[Window], None]
"""Is told of a window that may soon be read, so that a remote file can be fetched ahead."""


def sample_roofs(pixels: Pixels, announce: Announce) -> Iterator[tuple[Tile, list[Footprint]]]:
    """Spread over the scene, but a town's neighbours come next, since it may be the only one."""
    scene, method = Window.of(pixels), METHODS["fused"]
    rows, columns = scene.shrunk(_SAMPLE_PX).shape
    across = MOST_READ // min(rows, _SAMPLED_ROWS)
    queue = deque(product(_spread(rows, _SAMPLED_ROWS), _spread(columns, across)))
    seen: set[tuple[int, int]] = set()
    searched = 0
    while queue and len(seen) < MOST_READ and searched < MOST_SEARCHED:
        row, column = place = queue.popleft()
        if place in seen or not (0 <= row < rows and 0 <= column < columns):
            continue
        seen.add(place)
        for coming in (place, *islice(queue, _SAMPLES_AHEAD)):
            announce(_sample(*coming) & scene)
        if tile := _tile(pixels, _sample(row, column) & scene):
            searched += 1
            roofs = [each for each in method.find(tile) if each.confidence >= method.min_confidence]
            if len(roofs) >= _ROOFS_OF_A_TOWN:
                queue.extendleft(product(range(row - 1, row + 2), range(column - 1, column + 2)))
            if roofs:
                yield tile, roofs


def _sample(row: int, column: int) -> Window:
    return Window(*(_SAMPLE_PX * at for at in (column, row, column + 1, row + 1)))


def _spread(length: int, count: int) -> list[int]:
    """Up to `count` evenly spaced indices, in an order that jumps about from the middle."""
    count = min(count, length)
    order = np.argsort((np.arange(count) - count // 2) * (5**0.5 - 1) / 2 % 1)
    return ((order + 0.5) * length / count).astype(int).tolist()


def _tile(pixels: Pixels, window: Window) -> Tile | None:
    values, valid, _ = pixels.read(*window.slices)
    cells = Cells(*measure_cells(values, valid))
    contrast = measure_contrast(cells, integers=pixels.dtype.kind in "iu")
    if is_featureless(measure_detail(cells, contrast.span)):
        return None
    return Tile(grey=contrast.apply(values, valid), valid=valid, pixel_m=0.5)
