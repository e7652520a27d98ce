"""Search one part of a scene. It needs only the plan and its own pixels with their surroundings."""

import time
from collections.abc import Callable
from contextlib import closing
from dataclasses import replace
from functools import partial, reduce
from operator import or_
from pathlib import Path

from detector.scan import map_tiles
from detector.scan.overview import Overview
from detector.scan.search import Search
from detector.scan.tiling import Window
from detector.types import Footprint
from worker.memory import release_freed
from worker.pipeline.part_file import Packed, Part
from worker.pipeline.plan import Plan
from worker.pipeline.result import Cost
from worker.products.debug import DebugPictures
from worker.products.preview import shrink_for
from worker.raster.readahead import ReadAhead
from worker.raster.scene import Scene


def search_part(
    plan: Plan,
    number: int,
    *,
    debug: Path | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> Part:
    """`progress` is told the number of tiles up to the one just done, and the scene's total."""
    started, scene, tiles = time.perf_counter(), plan.scene, plan.parts[number]
    before = scene.pixels.seconds, plan.reader.bytes_read
    window = reduce(or_, tiles)
    search, threads = plan.search(window.shape[1]), plan.threads
    if debug:
        search, threads = replace(search, show=DebugPictures(debug / plan.result_id, number)), 1
    part = Part([], Overview.empty(window, shrink_for(scene.window)), Cost())
    earlier, total = sum(map(len, plan.parts[:number])), sum(map(len, plan.parts))
    coming = ReadAhead(scene).tiles(tiles)
    # Closing stops the threads, which must end before their files are closed.
    with closing(map_tiles(partial(_search_tile, search, scene), coming, threads)) as searched:
        for footprints, overview in searched:
            part.footprints.append(Packed.of(footprints))
            part.overview.add(overview)
            if progress:
                progress(earlier + len(part.footprints), total)
    del search  # and with it the pixels that it keeps
    release_freed()
    # Each thread reads and searches in turn, so the wall time is shared out between the two.
    seconds = time.perf_counter() - started
    reading = min((scene.pixels.seconds - before[0]) / threads, seconds)
    part.cost.seconds.update(read=reading, detect=seconds - reading)
    part.cost.bytes_read = plan.reader.bytes_read - before[1]
    return part


def _search_tile(search: Search, scene: Scene, tile: Window) -> tuple[list[Footprint], Overview]:
    shrink = shrink_for(scene.window)
    if not scene.area.is_near(tile):
        return [], Overview.empty(tile, shrink)
    patch = search.read(tile)
    overview = Overview.of(patch.cropped(tile), shrink, scene.area.mask(tile))
    return search.footprints(tile, patch), overview
