"""The steps of a scene, as calls for a job process. Each opens the scene anew."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TYPE_CHECKING

from worker.common.errors import InvalidInputError, SkipError
from worker.pipeline import Result, Source
from worker.settings import Settings
from worker.storage import Output

if TYPE_CHECKING:  # the parent process has no use for GDAL or the detector
    from worker.pipeline.plan import Plan
    from worker.pipeline.work import WorkFolder


class PlanChangedError(InvalidInputError):
    """The source is no longer what was planned, or this worker's version or settings differ."""


@dataclass(frozen=True)
class PlannedScene:
    source: Source
    result_id: str
    parts: int
    force: bool = False
    local_work: str | None = None
    """A folder for its parts, if they cannot be kept in the output."""


def plan(source: Source, settings: Settings, force: bool) -> Result | PlannedScene:
    """A scene that is stored already, or has one part, is simply done."""
    from worker.pipeline.assemble import assemble, stored_result
    from worker.pipeline.part import search_part
    from worker.pipeline.plan import open_plan
    from worker.pipeline.work import WorkFolder

    with open_plan(source, settings) as opened:
        work = WorkFolder(opened)
        if not force and (result := stored_result(opened, work)):
            return result
        if len(opened.parts) == 1:
            work.store(0, search_part(opened, 0))
            return assemble(opened, work)
        return PlannedScene(source, opened.result_id, len(opened.parts), force)


def search(scene: PlannedScene, number: int, settings: Settings) -> Result | None:
    """Stores one part, unless it is there. Gives the result, if another worker has stored that."""
    from worker.pipeline.assemble import stored_result
    from worker.pipeline.part import search_part

    with _reopened(scene, settings) as (opened, work):
        if scene.force:
            work.store(number, search_part(opened, number))
            return None
        if (result := stored_result(opened, work)) or work.has(number):
            return result
        work.store(number, search_part(opened, number))
        return stored_result(opened, work)  # which also removes a part that came too late


def assemble(scene: PlannedScene, settings: Settings) -> Result:
    """It leaves the work folder, which is removed once the result has been published."""
    from worker.pipeline.assemble import assemble

    with _reopened(scene, settings) as (opened, work):
        work.keep = True
        return assemble(opened, work)


@contextmanager
def _reopened(scene: PlannedScene, settings: Settings) -> Iterator[tuple["Plan", "WorkFolder"]]:
    from worker.pipeline.plan import open_plan
    from worker.pipeline.work import WorkFolder

    try:
        with open_plan(scene.source, settings) as opened:
            if (opened.result_id, len(opened.parts)) != (scene.result_id, scene.parts):
                raise PlanChangedError("source_changed", f"it was planned as {scene.result_id}")
            yield opened, WorkFolder(opened, Output(scene.local_work) if scene.local_work else None)
    except SkipError as skip:
        raise PlanChangedError("source_changed", f"it would now be skipped: {skip}") from None
