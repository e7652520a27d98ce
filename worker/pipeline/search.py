"""The second step: searches parts of a scene. Each needs only the plan and its own pixels."""

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from dataclasses import replace
from functools import partial, reduce
from itertools import islice
from operator import call, or_, sub
from pathlib import Path

from detector.scan import map_tiles
from detector.scan.overview import Overview
from detector.scan.quality import Quality, judge_quality
from detector.scan.search import Search
from detector.scan.tiling import Window
from detector.types import Footprint
from worker.common.resources import release_freed
from worker.pipeline.ground import Imagery
from worker.pipeline.parts import Packed, Part
from worker.pipeline.plan import Plan
from worker.pipeline.report import Cost
from worker.raster.readahead import ReadAhead
from worker.raster.scene import Scene
from worker.results.debug import DebugPictures
from worker.results.preview import shrink_for

_Found = tuple[list[Footprint], Overview, Imagery, Quality]


def search_parts(
    plan: Plan,
    numbers: Sequence[int],
    store: Callable[[int, Part], None],
    *,
    search: Search | None = None,
    debug: Path | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> None:
    """Searches the parts and hands each to `store`, while the threads go on with the next.

    `search` replaces the plan's own. `progress` is told the number of tiles up to the one just
    done, and the scene's total.
    """
    threads, total = 1 if debug else plan.threads, sum(map(len, plan.parts))
    meter, shrink = _Meter(plan, threads), shrink_for(plan.scene.window)
    # The threads must end before the scene's files are closed.
    with closing(map_tiles(call, _jobs(plan, numbers, search, debug), threads)) as searched:
        for number in numbers:
            tiles, earlier = plan.parts[number], sum(map(len, plan.parts[:number]))
            packed, imagery, overview = [], [], Overview.empty(reduce(or_, tiles), shrink)
            quality = Quality()
            for footprints, of_tile, outlines, judged in islice(searched, len(tiles)):
                packed.append(Packed.of(footprints))
                overview.add(of_tile)
                imagery.append(outlines)
                quality += judged
                if progress:
                    progress(earlier + len(packed), total)
            store(number, Part(packed, overview, Imagery.joined(imagery), quality, meter.lap()))
    release_freed()


class _Meter:
    def __init__(self, plan: Plan, threads: int) -> None:
        self._plan, self._threads = plan, threads
        self._last = self._read()

    def lap(self) -> Cost:
        """Returns the cost since the last lap, with reading averaged over the threads."""
        before, self._last = self._last, self._read()
        seconds, reading, size = map(sub, self._last, before)
        reading, cost = min(reading / self._threads, seconds), Cost(bytes_read=size)
        cost.seconds.update(read=reading, detect=seconds - reading)
        return cost

    def _read(self) -> tuple[float, float, int]:
        return (
            time.perf_counter(),
            self._plan.scene.pixels.seconds,
            self._plan.scene.reader.bytes_read,
        )


def _jobs(
    plan: Plan, numbers: Sequence[int], given: Search | None, debug: Path | None
) -> Iterator[Callable[[], _Found]]:
    """Yields a job for each tile. Those of a part share a search, and so its cached pixels."""
    tiles = [tile for number in numbers for tile in plan.parts[number]]
    coming = ReadAhead(plan.scene).tiles(tiles)
    for number in numbers:
        search = given or plan.search(reduce(or_, plan.parts[number]).shape[1])
        if debug:
            search = replace(search, show=DebugPictures(debug / plan.result_id, number))
        for tile in islice(coming, len(plan.parts[number])):
            yield partial(_search_tile, search, plan.scene, tile)


def _search_tile(search: Search, scene: Scene, tile: Window) -> _Found:
    shrink = shrink_for(scene.window)
    if not scene.area.is_near(tile):
        return [], Overview.empty(tile, shrink), Imagery(), Quality()
    patch = search.read(tile)
    own = patch.cropped(tile)
    overview = Overview.of(own, shrink, scene.area.mask(tile))
    quality = judge_quality(search.picture, tile, scene.source_pixel_m / search.method.pixel_m)
    return search.footprints(tile, patch), overview, Imagery.of(own, scene.window), quality
