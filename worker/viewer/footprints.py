"""Gives a result's footprints as tiles of outlines and dots, and counts them."""

import base64
from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import shapely

from detector.types import Array
from worker.common.fields import Json
from worker.results.columns import MEASURES, edges_of, shapes_of
from worker.results.footprints import open_footprints, read_rows
from worker.results.stored import StoredResult
from worker.viewer.cache import cache_of
from worker.viewer.tile import SIDE_PX, MapTile

_SMALLEST_OUTLINE_PX = 4
_MOST_OUTLINES = 4000
_DOT_CELL_PX = 2
_MARGIN_PX = 4  # a stroke or a dot reaches this far into the next tile
_SHOWN = ["id", *MEASURES]
BINS = 101
"""Hundredths of confidence, or metres of height. The last holds all that is greater."""


class _Index:
    """Every row's box and measures, without its geometry."""

    def __init__(self, result: StoredResult) -> None:
        with open_footprints(result) as file:
            rows = file.read(["bbox", "confidence", "height_m"], use_threads=False)
            sizes = [file.metadata.row_group(at).num_rows for at in range(file.num_row_groups)]
        self.group_starts = np.cumsum([0, *sizes])
        self.boxes = np.array(edges_of(rows))
        self.confidence, self.height_m = (rows[name].to_numpy() for name in rows.column_names[1:])
        self.nbytes = rows.nbytes


class FootprintTiles:
    def __init__(self) -> None:
        self._index = cache_of(_Index, megabytes=500)
        self._group = cache_of(_read_group, megabytes=200)

    def in_tile(self, result: StoredResult, tile: MapTile) -> Json:
        index = self._index(result)
        rows = tile.meets(index.boxes, _MARGIN_PX)
        rows = rows[np.argsort(-index.confidence[rows], kind="stable")]
        spans = tile.spans_px(index.boxes[:, rows])
        large = spans >= _SMALLEST_OUTLINE_PX
        large &= large.cumsum() <= _MOST_OUTLINES
        return {
            "outlines": list(self._outlines(result, index, rows[large], tile)),
            "dots": _dots(index, rows[~large], spans[~large], tile),
        }

    def _outlines(
        self, result: StoredResult, index: _Index, rows: Array, tile: MapTile
    ) -> Iterator[Json]:
        groups = np.searchsorted(index.group_starts, rows, "right") - 1
        for group in np.unique(groups).tolist():
            found = self._group(result, group).take(
                rows[groups == group] - index.group_starts[group]
            )
            facts = found.select(_SHOWN).to_pylist()
            for fact, rings in zip(facts, _rings(shapes_of(found), tile), strict=True):
                yield fact | {"rings": rings}


def _read_group(result: StoredResult, group: int) -> pa.RecordBatch:
    return pa.concat_batches(read_rows(result, [group])).select([*_SHOWN, "geometry"])


def _rings(shapes: Array, tile: MapTile) -> list[list[list[float]]]:
    """Each shape's rings, each as x, y, x, y and so on in the tile's pixels."""
    parts, shape_of_part = shapely.get_parts(shapes, return_index=True)
    rings, part_of_ring = shapely.get_rings(parts, return_index=True)
    flat = np.column_stack(tile.to_pixels(*shapely.get_coordinates(rings).T)).round(1).ravel()
    pieces = np.split(flat, 2 * shapely.get_num_coordinates(rings).cumsum()[:-1])
    by_shape: list[list[list[float]]] = [[] for _ in shapes]
    for owner, piece in zip(shape_of_part[part_of_ring], pieces, strict=True):
        by_shape[owner].append(piece.tolist())
    return by_shape


def _dots(index: _Index, rows: Array, spans: Array, tile: MapTile) -> str:
    """Each dot's x, y, span, confidence and height.

    `rows` fall in confidence and a cell keeps its first, so it shows while any of its rows would.
    """
    x, y = tile.centres(index.boxes[:, rows])
    _, kept = np.unique(np.floor(y / _DOT_CELL_PX) * SIDE_PX + np.floor(x / _DOT_CELL_PX), True)
    rows = rows[kept]
    measures = [x[kept], y[kept], spans[kept], index.confidence[rows], index.height_m[rows]]
    # As JSON numbers, a screen of dots would take ten times as long to write and to parse.
    return base64.b64encode(np.column_stack(measures).astype("<f4").tobytes()).decode()


def histograms(result: StoredResult) -> Array:
    """The counts by confidence, and below them the counts by height."""
    with open_footprints(result) as file:
        confidence, height = file.read(["confidence", "height_m"], use_threads=False).columns
    # Rounding first keeps 0.29, which is a shade less as a float, out of the bin below.
    measures = (confidence.to_numpy() * 100).round(6), height.drop_null().to_numpy()
    bins = (each.clip(0, BINS - 1).astype(int) for each in measures)
    return np.array([np.bincount(each, minlength=BINS) for each in bins])
