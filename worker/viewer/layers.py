"""Answers the page's requests: the scenes, and each layer's tiles across them."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

import numpy as np
import shapely

from detector.types import Array
from worker.common.errors import RooftraceError
from worker.common.fields import Json
from worker.results.stored import StoredResult
from worker.settings.pipeline import PipelineSettings
from worker.storage import Access
from worker.viewer import pictures
from worker.viewer.cache import cache_of
from worker.viewer.footprints import BINS, FootprintTiles, histograms
from worker.viewer.pictures import COARSEST_PIXEL_M, ImageryTiles
from worker.viewer.preview import PreviewTiles
from worker.viewer.tile import MapTile

# A scene smaller than this on the screen is only outlined, which bounds what one tile reads.
_SMALLEST_SCENE_PX = 48
_MOST_SCENES = 100
_NO_FOOTPRINTS = "Its footprints cannot be read"
_NO_PREVIEW = "Its preview cannot be shown"
_NO_IMAGERY = "The preview is shown in place of the source imagery"


@dataclass
class Query:
    """One request. A scene that fails adds a notice, and the other scenes are still shown."""

    scene: int | None
    """The number of the only scene to show, if one is chosen."""
    notices: dict[int, str] = field(default_factory=dict)

    def shows(self, number: int) -> bool:
        return self.scene in (None, number)

    @contextmanager
    def noting(self, number: int, failure: str) -> Iterator[None]:
        try:
            yield
        except RooftraceError as error:
            self.notices[number] = f"{failure}: {error}"


class Layers:
    def __init__(
        self, results: list[StoredResult], settings: PipelineSettings, access: Access
    ) -> None:
        """`results` are in the order of their time, and later ones lie on top."""
        self._results = results
        self._boxes = np.array([result.bbox for result in results]).T
        self._buildings = FootprintTiles()
        self._histograms = cache_of(histograms, megabytes=200)
        self._previews = cache_of(PreviewTiles, megabytes=400)
        self._imagery = cache_of(
            lambda result: ImageryTiles(result, settings, access), megabytes=1024
        )

    def scenes(self) -> Json:
        return {
            "smallest_px": _SMALLEST_SCENE_PX,
            "coarsest_imagery_m": COARSEST_PIXEL_M,
            "scenes": list(map(_described, self._results)),
        }

    def histograms(self, query: Query) -> Json:
        total = np.zeros((2, BINS), int)
        for number in filter(query.shows, range(len(self._results))):
            with query.noting(number, _NO_FOOTPRINTS):
                total += self._histograms(self._results[number])
        return {"confidence": total[0].tolist(), "height_m": total[1].tolist()}

    def footprints(self, tile: MapTile, query: Query) -> list[Json]:
        found = []
        for number, result in self._in_tile(tile, query):
            with query.noting(number, _NO_FOOTPRINTS):
                found.append(self._buildings.in_tile(result, tile) | {"scene": number})
        return found

    def preview(self, tile: MapTile, query: Query) -> bytes | None:
        return pictures.stacked(self._greys(tile, query, from_source=False))

    def imagery(self, tile: MapTile, query: Query) -> bytes | None:
        is_near = tile.pixel_m <= COARSEST_PIXEL_M
        return pictures.stacked(self._greys(tile, query, from_source=True)) if is_near else None

    def unusable(self, tile: MapTile, query: Query) -> bytes | None:
        masks = []
        for number, result in self._in_tile(tile, query):
            with query.noting(number, _NO_PREVIEW):
                masks += [self._previews(result).unusable(tile)] if result.unusable_km2 else []
        return pictures.hatched(masks)

    def _greys(
        self, tile: MapTile, query: Query, from_source: bool
    ) -> Iterator[tuple[Array, Array]]:
        """The preview stands in for a missing source, or an earlier scene would show through."""
        for number, result in self._in_tile(tile, query):
            with query.noting(number, _NO_IMAGERY):
                if from_source and (picture := self._imagery(result).grey(tile)):
                    yield picture
                    continue
            with query.noting(number, _NO_PREVIEW):
                yield self._previews(result).grey(tile)

    def _in_tile(self, tile: MapTile, query: Query) -> list[tuple[int, StoredResult]]:
        """The scenes to draw, with their numbers, the topmost first."""
        near = tile.meets(self._boxes)[::-1]
        visible = near[tile.spans_px(self._boxes[:, near]) >= _SMALLEST_SCENE_PX].tolist()
        numbers = [each for each in visible if query.shows(each)]
        if len(numbers) > _MOST_SCENES:
            query.notices[numbers[_MOST_SCENES]] = (
                f"It lies under {_MOST_SCENES} later scenes and is not drawn: choose it to see it"
            )
        return [(number, self._results[number]) for number in numbers[:_MOST_SCENES]]


def _described(result: StoredResult) -> Json:
    rings = shapely.get_exterior_ring(shapely.get_parts(result.outline))
    return {
        "source_id": result.source_id,
        "result_id": result.result_id,
        "datetime": result.taken.isoformat(),
        "bbox": result.bbox,
        "rings": [shapely.get_coordinates(ring).tolist() for ring in rings],
        "building_count": result.building_count,
        "area_km2": result.area_km2,
        "unusable_km2": result.unusable_km2,
        "warnings": result.warnings,
    }
