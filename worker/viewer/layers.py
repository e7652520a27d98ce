"""Answers the page's requests, across all the scenes or datasets that each one shows."""

import heapq
import math
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import pyarrow as pa
import shapely

from detector.types import Array, Mask
from worker.common.errors import RooftraceError
from worker.common.fields import Json
from worker.common.geometry import Box, unwrap_longitudes
from worker.pipeline.scenes import unfiltered_settings
from worker.results.current import in_parallel
from worker.results.stored import StoredResult
from worker.results.writers import GeoJsonWriter
from worker.settings import Settings
from worker.storage import Access
from worker.viewer import buildings, ground, pictures
from worker.viewer.cache import cache_of
from worker.viewer.contents import Contents
from worker.viewer.datasets import KINDS, Dataset, Rows
from worker.viewer.pooling import Pooler, StillPoolingError
from worker.viewer.preview import PreviewTiles
from worker.viewer.tile import MapTile, centres, meeting
from worker.viewer.watcher import Watcher

# A scene smaller than this on the screen is only outlined, which bounds what one tile reads.
_SMALLEST_SCENE_PX = 48
_MOST_SCENES = 100
_MOST_RANKED = 10_000
_WAITING_SECONDS = 1.5
_ONE_PASS = timedelta(minutes=10)
_NO_FOOTPRINTS = "Its footprints cannot be read"
_NO_COVERAGE = "Its unsearched ground cannot be shown"
_NO_PREVIEW = "Its preview cannot be shown"
_NO_IMAGERY = "The preview is shown in place of the source imagery"


@dataclass(kw_only=True)
class Query:
    """One request. A scene that fails adds a notice, and the other scenes are still shown."""

    contents: Contents
    view: str = "pass"
    """`buildings`, `changes`, or `pass` for each result's own footprints."""
    chosen: str | None = None
    """The id of the only result or comparison to show."""
    taken: datetime | None = None
    """The time of the only pass whose pictures to show."""
    kinds: tuple[str, ...] = KINDS
    min_confidence: float = 0
    place: shapely.Point = field(default_factory=lambda: shapely.Point(0, 0))
    building: str | None = None
    box: Box | None = None
    seconds: float | None = _WAITING_SECONDS
    """How long it may count or wait for pooling, before the page is told to ask again."""
    notices: dict[str, str] = field(default_factory=dict)
    is_pending: bool = False

    @property
    def datasets(self) -> list[Dataset]:
        return self.contents.datasets(self.view, self.chosen)

    @property
    def boxes(self) -> Array:
        """Those of `datasets`."""
        return self.contents.boxes(self.view, self.chosen)

    @contextmanager
    def noting(self, about: str, failure: str) -> Iterator[None]:
        try:
            yield
        except RooftraceError as error:
            self.notices[about] = f"{failure}: {error}"


class Layers:
    def __init__(self, watcher: Watcher, settings: Settings, access: Access) -> None:
        self.watcher, self._pooler = watcher, Pooler(settings, access)
        self._read = cache_of(lambda dataset: dataset.source(), megabytes=600)
        unfiltered = unfiltered_settings()
        self._previews = cache_of(PreviewTiles, megabytes=400)
        self._imagery = cache_of(
            lambda result: pictures.ImageryTiles(result, unfiltered, access), megabytes=1024
        )
        self._lost: set[str] = set()
        """The keys of datasets that were counted, and then could not be read."""

    def version(self, query: Query) -> Json:
        self.watcher.look_again()
        return {"version": self._version(query)}

    def scenes(self, query: Query) -> Json:
        return query.contents.described() | {
            "version": self._version(query),
            "smallest_px": _SMALLEST_SCENE_PX,
            "coarsest_imagery_m": pictures.COARSEST_PIXEL_M,
        }

    def counts(self, query: Query) -> Json:
        """Counts for as long as it may, and says how many datasets are still `pending`."""
        tallies, deadline = self.watcher.tallies, time.monotonic() + (query.seconds or math.inf)
        missing, unread = [each for each in query.datasets if each.key not in tallies], []

        def count(dataset: Dataset) -> Dataset:
            with self._reading(dataset, query):
                tallies[dataset.key] = buildings.tally(dataset, self._rows(dataset, query))
            return dataset

        for dataset in in_parallel(count, missing, query.contents.inventory.output):
            if query.is_pending and dataset.key not in tallies:
                break
            unread += [dataset.id] * (dataset.key not in tallies)
            if time.monotonic() > deadline:
                break
        found = [tally for each in query.datasets if (tally := tallies.get(each.key))]
        pending = len(query.datasets) - len(found) - len(unread)
        if not pending and len(missing) > len(unread):
            self.watcher.remember()
        return buildings.summed(found) | {"read": len(found), "unread": unread, "pending": pending}

    def histograms(self, query: Query) -> Json:
        """Counts by confidence and by height, however long that takes."""
        query.seconds = None
        counts = self.counts(query)
        confidence = np.sum([*counts["confidence"].values()], axis=0).tolist()
        return {"confidence": confidence, "height_m": counts["height_m"]}

    def building(self, query: Query) -> Json:
        found = []
        for number in meeting(query.boxes, query.place.buffer(1e-3).bounds)[-_MOST_SCENES:]:
            with self._reading(dataset := query.datasets[number], query):
                rows = self._rows(dataset, query)
                found.append(buildings.at_place(dataset, rows, query.place, query.building))
        near = sorted(filter(None, found), key=lambda each: each["id"] == query.building)
        return {"building": near[-1] if near else None, "pending": query.is_pending}

    def ranking(self, query: Query) -> Json:
        """Lists the shown buildings by falling confidence, from the datasets near a place."""
        x, y = centres(query.boxes)
        apart = np.hypot(unwrap_longitudes(x - query.place.x, 0), y - query.place.y)
        found, total = [], 0
        for number in np.sort(np.argsort(apart)[:_MOST_SCENES]):
            with self._reading(dataset := query.datasets[number], query):
                rows = self._rows(dataset, query)
                matching = rows.matching(query.kinds, query.min_confidence)
                total += len(matching)
                found += buildings.ranked(rows, matching, _MOST_RANKED)
                found = heapq.nlargest(_MOST_RANKED, found, key=lambda each: each[0])
        is_whole = total <= _MOST_RANKED and len(apart) <= _MOST_SCENES
        return {
            "buildings": [each[1:] for each in found],
            "is_whole": is_whole,
            "pending": query.is_pending,
        }

    def download(self, query: Query, path: Path) -> None:
        """Writes the shown buildings as GeoJSON."""
        query.seconds = None
        numbers = meeting(query.boxes, query.box) if query.box else range(len(query.datasets))
        with closing(GeoJsonWriter(path)) as writer:
            for dataset in map(query.datasets.__getitem__, numbers):
                with self._reading(dataset, query):
                    rows = self._rows(dataset, query)
                    matching = rows.matching(query.kinds, query.min_confidence)
                    for batch in buildings.whole_rows(rows, matching, query.box):
                        writer.add(_as_buildings(batch) if query.view == "buildings" else batch)

    def footprints(self, tile: MapTile, query: Query) -> list[Json]:
        found = []
        for dataset in _in_tile(tile, query, query.datasets, query.boxes):
            with self._reading(dataset, query):
                number = query.contents.numbers.get(dataset.id)
                found.append(
                    buildings.in_tile(self._rows(dataset, query), tile) | {"scene": number}
                )
        return found + [{"pending": True}] * query.is_pending

    def preview(self, tile: MapTile, query: Query) -> bytes | None:
        return pictures.stacked(self._greys(tile, query, from_source=False))

    def imagery(self, tile: MapTile, query: Query) -> bytes | None:
        is_near = tile.pixel_m <= pictures.COARSEST_PIXEL_M
        return pictures.stacked(self._greys(tile, query, from_source=True)) if is_near else None

    def unusable(self, tile: MapTile, query: Query) -> bytes | None:
        """Shades the ground inside scenes' outlines that none of them searched."""
        if not any(map(ground.has_gaps, results := _results_in(tile, query))):
            return None
        masks = []
        for result in results:
            with query.noting(result.result_id, _NO_COVERAGE):
                masks.append(ground.masks(result, tile))
        if not masks:
            return None
        searched, unusable, inside = np.any(masks, axis=0)
        return pictures.shaded(unusable & ~searched, inside & ~searched & ~unusable)

    def _greys(
        self, tile: MapTile, query: Query, from_source: bool
    ) -> Iterator[tuple[Array, Mask, Mask]]:
        """Yields each picture with its valid and its unusable pixels, the topmost first."""
        for result in _results_in(tile, query):
            picture, unusable = None, np.zeros((), bool)
            with query.noting(result.result_id, _NO_COVERAGE):
                unusable = ground.unusable_mask(result, tile)
            with query.noting(result.result_id, _NO_IMAGERY):
                picture = self._imagery(result).grey(tile) if from_source else None
            # The preview stands in for a missing source, or an earlier scene would show through.
            with query.noting(result.result_id, _NO_PREVIEW):
                yield *(picture or self._previews(result).grey(tile)), unusable

    def _rows(self, dataset: Dataset, query: Query) -> Rows:
        if callable(dataset.source):
            return self._read(dataset)
        passes, layer = dataset.source
        pooled = self._pooler.pooled(passes, query.seconds)
        query.notices |= pooled.notices
        return self._read(replace(dataset, source=lambda: Rows(pooled.layers[layer])))

    def _version(self, query: Query) -> str:
        return f"{query.contents.version}-{len(self._lost)}"

    @contextmanager
    def _reading(self, dataset: Dataset, query: Query) -> Iterator[None]:
        """Notes a fault, and takes back a count that was made before the files were lost."""
        try:
            yield
        except StillPoolingError:
            query.is_pending = True
        except RooftraceError as error:
            query.notices[dataset.id] = f"{_NO_FOOTPRINTS}: {error}"
            if dataset.key not in self._lost and dataset.key in self.watcher.tallies:
                self.watcher.tallies.pop(dataset.key, None)
                self._lost.add(dataset.key)


def _as_buildings(rows: pa.RecordBatch) -> pa.RecordBatch:
    """Gives the footprints of a lone pass the id and the status that pooled buildings have."""
    if "status" in rows.schema.names:
        return rows
    rows = rows.rename_columns(["building_id", *rows.schema.names[1:]])
    return rows.add_column(1, "status", pa.repeat("standing", rows.num_rows))


def _results_in(tile: MapTile, query: Query) -> list[StoredResult]:
    """Returns the results whose pictures to draw, the topmost first."""
    contents, taken = query.contents, query.taken
    chosen = contents.picture_of(query.chosen)
    passes, boxes = contents.datasets("pass", chosen), contents.boxes("pass", chosen)
    if taken:
        near = ((abs(passes[at].results[0].taken - taken), at) for at in tile.meets(boxes).tolist())
        kept = [at for gap, at in sorted(near, reverse=True) if gap <= _ONE_PASS]
        passes, boxes = [passes[at] for at in kept], boxes[:, kept]
    return [each.results[0] for each in _in_tile(tile, query, passes, boxes)]


def _in_tile(tile: MapTile, query: Query, datasets: list[Dataset], boxes: Array) -> list[Dataset]:
    """Returns those that are large enough to draw, the topmost first."""
    near = tile.meets(boxes)[::-1]
    found = [datasets[at] for at in near[tile.spans_px(boxes[:, near]) >= _SMALLEST_SCENE_PX]]
    if len(found) > _MOST_SCENES:
        query.notices[found[_MOST_SCENES].id] = (
            f"It lies under {_MOST_SCENES} later scenes and is not drawn: choose it to see it"
        )
    return found[:_MOST_SCENES]
