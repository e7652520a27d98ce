"""Simulates a very large scene on many single-core workers, from the measured cost of each job.

`python -m benchmarks many_workers [SIDE_PX]`. The scene is all town, on a local disk. Its plan, one
part and its assembly are really run, and timed in CPU seconds. The other parts are given copies of
that part's footprints, and its cost for each pixel. Kafka's and the store's delays are left out.
"""

import sys
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import reduce
from itertools import compress, cycle
from operator import or_
from pathlib import Path
from typing import TypeVar

import numpy as np
import shapely

from benchmarks.memory import write_scene
from detector.outline.overlaps import polygons_of
from detector.scan.overview import Overview
from detector.scan.tiling import Window
from worker import pipeline
from worker.inputs.stac.source import bare_raster
from worker.pipeline import jobs
from worker.pipeline.ground import Imagery
from worker.pipeline.parts import Packed, Part, WorkFolder
from worker.pipeline.plan import open_plan
from worker.settings.pipeline import PipelineSettings

T = TypeVar("T")

_WORKERS = (1, 8, 16, 32)
_SUN = {"view:sun_azimuth": 160, "view:sun_elevation": 45}


@dataclass(frozen=True)
class _JobCosts:
    """CPU seconds."""

    plan: float
    sun_check: float
    """What a worker spends once on a scene, before its first part."""
    parts: list[float]
    assembly: float

    def searching(self, workers: int) -> float:
        """Returns the time of the busiest worker. Parts are dealt out in turn, as on the topic."""
        return self.sun_check + max(sum(self.parts[first::workers]) for first in range(workers))


def _timed(job: Callable[[], T]) -> tuple[T, float]:
    started = time.process_time()
    return job(), time.process_time() - started


def _measure(path: Path, settings: PipelineSettings) -> tuple[_JobCosts, int]:
    """Returns the costs in a worker that is warm, and the number of buildings."""
    source = bare_raster(str(path)).with_properties(_SUN)
    scene, planning = _timed(lambda: jobs.plan(source, settings, False))
    if not isinstance(scene, jobs.PlannedScene):
        sys.exit("a scene of that size has only one part")
    with open_plan(source, settings, scene.digests) as plan:
        _, sun_check = _timed(lambda: plan.metadata)
        pixels = [sum(tile.pixel_count for tile in part) for part in plan.parts]
        work, sample = WorkFolder(plan), pixels.index(max(pixels))
        _, searching = _timed(lambda: jobs.search(scene, sample, settings))
        searched = work.load(sample)
        assert searched is not None
        for number, tiles in enumerate(plan.parts):
            work.store(number, _copied(searched, plan.parts[sample], tiles))
    report, assembly = _timed(lambda: jobs.assemble(scene, settings))
    parts = [searching * count / pixels[sample] for count in pixels]
    return _JobCosts(planning, sun_check, parts, assembly), report.building_count


def _copied(part: Part, own_tiles: list[Window], tiles: list[Window]) -> Part:
    """Makes a part for other tiles, each with the footprints of one of this part's."""
    footprints = []
    for tile, (own, packed) in zip(tiles, cycle(zip(own_tiles, part.footprints, strict=True))):
        found = packed.unpack()
        polygons = shapely.transform(polygons_of(found), (tile.origin - own.origin).__add__)
        moved = (replace(each, polygon=new) for each, new in zip(found, polygons, strict=True))
        fits = tile.holds_centres(shapely.bounds(polygons), 0)
        footprints.append(Packed.of(list(compress(moved, fits))))
    window = reduce(or_, tiles)
    overview = Overview.empty(window, part.overview.shrink)
    for plane, sums in zip(overview.sums, part.overview.sums, strict=True):
        plane[:] = np.resize(sums, plane.shape)
    imagery = Imagery(shapely.box(*window))
    return replace(part, footprints=footprints, overview=overview, imagery=imagery)


def main() -> None:
    side = int(sys.argv[1]) if sys.argv[1:] else 40_000
    with tempfile.TemporaryDirectory() as folder:
        settings = PipelineSettings(output_url=folder, allowed_prefixes=("file://",), threads=1)
        pipeline.warm_up(settings)
        write_scene(warming := Path(folder, "warming.tif"), 9)
        pipeline.process(bare_raster(str(warming)).with_properties(_SUN), settings)
        side = write_scene(path := Path(folder, "scene.tif"), side**2 / 1e6)
        size = path.stat().st_size
        costs, buildings = _measure(path, settings)
    print(f"{side:,} px, {size / 1e9:.1f} GB, {len(costs.parts)} parts, {buildings:,} buildings")
    print(
        "| workers | seconds in all | plan | parts | assembly | longest step |\n" + "|---" * 6 + "|"
    )
    for workers in _WORKERS:
        steps = {"plan": costs.plan, "parts": costs.searching(workers), "assembly": costs.assembly}
        seconds = " | ".join(f"{each:.1f}" for each in (sum(steps.values()), *steps.values()))
        print(f"| {workers} | {seconds} | {max(steps, key=steps.__getitem__)} |")
