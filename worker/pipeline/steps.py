"""Runs the pipeline's steps in order on an open plan."""

from collections.abc import Callable
from pathlib import Path

from detector.scan.search import Search
from detector.types import Footprint
from worker.pipeline.assemble import Merger, assemble, reuse_result
from worker.pipeline.parts import Part, WorkFolder
from worker.pipeline.plan import Plan, open_plan
from worker.pipeline.report import SceneReport
from worker.pipeline.search import search_parts

__all__ = ["WorkFolder", "assemble", "open_plan", "reuse_result", "run", "search_parts"]


def run(
    plan: Plan,
    *,
    force: bool = False,
    debug: Path | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> SceneReport:
    """Reuses a stored result, or searches the parts that are missing and assembles them."""
    work = WorkFolder(plan)
    if not force and (report := reuse_result(plan, work)):
        return report
    numbers = range(len(plan.parts)) if force else work.missing()
    search_parts(plan, numbers, work.store, debug=debug, progress=progress)
    return assemble(plan, work)


def find_footprints(plan: Plan, search: Search | None = None) -> tuple[list[Footprint], float]:
    """Searches a scene and stores nothing. `search` replaces the plan's own.

    Returns the footprints in the grid's pixels, and the square metres of imagery in the scene.
    """
    parts: dict[int, Part] = {}
    search_parts(plan, range(len(plan.parts)), parts.__setitem__, search=search)
    merger = Merger(plan, parts.pop)
    found = [each for tile in merger.footprints() for each in tile]
    return found, float(merger.overview.valid.sum(dtype=float)) * plan.scene.grid.pixel_m**2
