"""Gives a dataset's buildings to the page: as tiles, one at a time, in order, and as counts."""

import base64
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import shapely

from detector.types import Array
from worker.common.fields import Json
from worker.common.geometry import Box, box_shape, unwrap_longitudes
from worker.results.columns import plain_values, shapes_of
from worker.viewer import ground
from worker.viewer.datasets import KINDS, Dataset, Rows
from worker.viewer.tile import SIDE_PX, MapTile, centres, meeting

BINS = 101
"""Hundredths of confidence, or metres of height. The last holds all that is greater."""

_SMALLEST_OUTLINE_PX = 4
_MOST_OUTLINES = 4000
_DOT_CELL_PX = 2
_MARGIN_PX = 10  # a stroke or a sign reaches this far into the next tile
_BATCH_ROWS = 10_000
_PASSES_COLUMN = "result_ids"


@dataclass(frozen=True)
class DatasetTally:
    """What the legend needs of a dataset. It is small, since one is kept for each."""

    bins: Array
    """The bins that are not empty, of a row of confidence for each kind, and then of height."""
    counts: Array
    areas_km2: tuple[float, float, float]


def tally(dataset: Dataset, rows: Rows) -> DatasetTally:
    # Rounding first keeps 0.29, which is a shade less as a float, out of the bin below.
    hundredths = (rows.confidence * 100).round(6).clip(0, BINS - 1).astype(int)
    metres = rows.height_m[np.isfinite(rows.height_m)].clip(0, BINS - 1).astype(int)
    found = np.concatenate([rows.kinds.astype(int) * BINS + hundredths, len(KINDS) * BINS + metres])
    bins, counts = np.unique(found, return_counts=True)
    areas = ground.areas_km2(dataset.results, dataset.hidden)
    return DatasetTally(bins.astype(np.int16), counts.astype(np.int32), areas)


def summed(tallies: Sequence[DatasetTally]) -> Json:
    bins, counts = (
        np.concatenate([np.zeros(0, int), *(getattr(each, name) for each in tallies)])
        for name in ("bins", "counts")
    )
    total = np.bincount(bins, counts, (len(KINDS) + 1) * BINS).astype(int)
    *by_kind, heights = total.reshape(-1, BINS).tolist()
    searched, unusable, empty = np.sum(
        [(0, 0, 0), *(each.areas_km2 for each in tallies)], 0
    ).tolist()
    return {
        "confidence": dict(zip(KINDS, by_kind, strict=True)),
        "height_m": heights,
        "searched_km2": searched,
        "unusable_km2": unusable,
        "empty_km2": empty,
    }


def in_tile(rows: Rows, tile: MapTile) -> Json:
    """Returns outlines for the buildings that are large enough to see, and dots for the rest."""
    found = tile.meets(rows.boxes, _MARGIN_PX)
    found = found[np.argsort(-rows.confidence[found], kind="stable")]
    spans = tile.spans_px(rows.boxes[:, found])
    large = spans >= _SMALLEST_OUTLINE_PX
    large &= large.cumsum() <= _MOST_OUTLINES
    outlines = _outlines(rows, found[large], tile) if large.any() else []
    return {"outlines": outlines, **_dots(rows, found[~large], spans[~large], tile)}


def at_place(dataset: Dataset, rows: Rows, place: shapely.Point, wanted: str | None) -> Json | None:
    """Describes the building at a place: the one with the id `wanted`, or else the nearest."""
    if not len(near := meeting(rows.boxes, place.bounds)):
        return None
    table = rows.take(near)
    ids, shapes = rows.ids.take(near).to_pylist(), shapes_of(table)
    best = ids.index(wanted) if wanted in ids else int(shapely.distance(shapes, place).argmin())
    (row,) = table.take([best]).to_batches()
    names = [name for name in row.schema.names[1:] if name not in ("bbox", "geometry")]
    facts = {
        name: row[name][0].as_py() if name == _PASSES_COLUMN else plain_values(row[name], list)[0]
        for name in names
    }
    seen_in = _seen_in(dataset, facts)
    for said_already in ("change", "status", _PASSES_COLUMN):
        facts.pop(said_already, None)
    rings = [
        np.column_stack([unwrap_longitudes(x, place.x), y]).tolist()
        for ring in shapely.get_rings(shapely.get_parts(shapes[best]))
        for x, y in [shapely.get_coordinates(ring).T]
    ]
    return facts | _named(rows, near[best : best + 1])[0] | {"rings": rings, "seen_in": seen_in}


def ranked(rows: Rows, found: Array, most: int) -> list[tuple[float, str, float, float]]:
    """Returns the confidence, id, latitude and longitude of the most confident of some rows."""
    found = found[np.argsort(-rows.confidence[found], kind="stable")[:most]]
    pairs = zip(rows.confidence[found].tolist(), _named(rows, found), strict=True)
    return [(confidence, each["id"], *each["at"]) for confidence, each in pairs]


def whole_rows(rows: Rows, found: Array, box: Box | None) -> Iterator[pa.RecordBatch]:
    """Yields those of some rows that touch a box, with the columns that are exported."""
    if box:
        found = found[meeting(rows.boxes[:, found], box)]
    for start in range(0, len(found), _BATCH_ROWS):
        table = rows.take(found[start : start + _BATCH_ROWS])
        table = table.select([name for name in table.column_names if name != _PASSES_COLUMN])
        if box:
            table = table.filter(shapely.intersects(box_shape(box), shapes_of(table)))
        yield from table.to_batches()


def _seen_in(dataset: Dataset, facts: Json) -> list[str]:
    """Returns the ids of the results that hold a footprint of a building."""
    if _PASSES_COLUMN in facts or "result_id" in facts:
        return facts.get(_PASSES_COLUMN) or [facts["result_id"]]
    prefixes = {str(facts.get(side)).rpartition("-")[0] for side in ("before_id", "after_id")}
    return [each for each in dataset.result_ids if each.endswith(tuple(filter(None, prefixes)))]


def _named(rows: Rows, found: Array) -> list[Json]:
    """Returns the id, the kind and the latitude and longitude of some rows."""
    longitudes, latitudes = centres(rows.boxes[:, found])
    places = np.column_stack([latitudes, unwrap_longitudes(longitudes, 0)]).round(6).tolist()
    each = zip(rows.ids.take(found).to_pylist(), rows.kinds[found], places, strict=True)
    return [{"id": name, "kind": KINDS[kind], "at": place} for name, kind, place in each]


def _outlines(rows: Rows, found: Array, tile: MapTile) -> list[Json]:
    table = rows.take(found)
    measures = [
        name for name in ("confidence", "area_m2", "height_m") if name in table.column_names
    ]
    each = _named(rows, found), table.select(measures).to_pylist(), _rings(shapes_of(table), tile)
    return [name | facts | {"rings": rings} for name, facts, rings in zip(*each, strict=True)]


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


def _dots(rows: Rows, found: Array, spans: Array, tile: MapTile) -> Json:
    """Each dot's x, y, span, confidence and height, and apart from those its kind.

    `found` falls in confidence, and a cell keeps its first of each kind. So a cell shows for as
    long as any of its rows would.
    """
    x, y = tile.to_pixels(*centres(rows.boxes[:, found]))
    cells = np.floor(y / _DOT_CELL_PX) * SIDE_PX + np.floor(x / _DOT_CELL_PX)
    _, kept = np.unique(cells * len(KINDS) + rows.kinds[found], return_index=True)
    found = found[kept]
    measures = [x[kept], y[kept], spans[kept], rows.confidence[found], rows.height_m[found]]
    # As JSON numbers, a screen of dots would take ten times as long to write and to parse.
    arrays = {"dots": np.column_stack(measures).astype("<f4"), "dot_kinds": rows.kinds[found]}
    return {name: base64.b64encode(each.tobytes()).decode() for name, each in arrays.items()}
