"""Where a TIFF's tiles or strips lie in its file."""

from functools import lru_cache
from itertools import islice, product
from typing import Any

_MOST_BLOCKS = 2**16
"""Of one window, and of those remembered."""


class TiffBlocks:
    """It calls into GDAL, so the caller holds the dataset's lock."""

    def __init__(self, dataset: Any) -> None:
        self._dataset = dataset
        self._height, self._width = dataset.block_shapes[0]
        self._range = lru_cache(_MOST_BLOCKS)(self._look_up)

    def ranges(self, bands: tuple[int, ...], rows: slice, columns: slice) -> list[tuple[int, int]]:
        """The bytes under a window. A block that a sparse file leaves out has none."""
        down = range(rows.start // self._height, -(-rows.stop // self._height))
        across = range(columns.start // self._width, -(-columns.stop // self._width))
        return [self._range(*block) for block in islice(product(down, across, bands), _MOST_BLOCKS)]

    def _look_up(self, row: int, column: int, band: int) -> tuple[int, int]:
        offset, size = (
            int(self._dataset.get_tag_item(f"BLOCK_{name}_{column}_{row}", "TIFF", band) or 0)
            for name in ("OFFSET", "SIZE")
        )
        return offset, offset + size
