"""The pipeline's steps as calls that open the scene themselves, for any process to run.

`process` does a whole scene. A worker calls `plan`, `search` and `assemble` instead, so that it can
share a large scene's parts. Each call imports GDAL and the detector only when it runs, so that the
worker's parent process can name it without loading them.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

from worker.common.errors import InvalidInputError, RooftraceError, SkipError
from worker.inputs.sources import sources_in
from worker.inputs.stac.source import Source
from worker.pipeline.report import SceneReport
from worker.pipeline.work import sweep_if_due
from worker.settings.pipeline import PipelineSettings
from worker.storage import Access, Output
from worker.storage.blob import Digests

if TYPE_CHECKING:
    from worker.pipeline.parts import WorkFolder
    from worker.pipeline.plan import Plan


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
    digests: Digests = field(default_factory=dict)
    """Those of its local files, so that each part need not read them whole to check the id."""


def unwrap(
    message: bytes | None,
    settings: PipelineSettings,
    base: str | None = None,
    *,
    access: Access | None = None,
    folder: str | None = None,
) -> list[Source | RooftraceError]:
    """Lists a message's Items and their faults. A fault of the whole message comes last."""
    if message is None:
        return [SkipError("deletion", "the message is a tombstone")]
    entries: list[Source | RooftraceError] = []
    try:
        for entry in sources_in(message, settings, access, base=base, folder=folder):
            entries.append(entry)  # noqa: PERF402  (those before a fault are kept)
    except RooftraceError as error:
        entries.append(error)
    return entries


def process(
    source: Source,
    settings: PipelineSettings,
    *,
    force: bool = False,
    debug: Path | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> SceneReport:
    """Finds an Item's buildings and stores them. What is stored already is not done again."""
    from worker.pipeline import steps

    with steps.open_plan(source, settings) as opened:
        report = steps.run(opened, force=force, debug=debug, progress=progress)
        sweep_if_due(opened.output)  # only now, so that this scene could resume from old work
        return report


def plan(source: Source, settings: PipelineSettings, force: bool) -> SceneReport | PlannedScene:
    """Plans a scene. One that is stored already, or has only one part, is simply done."""
    from worker.pipeline import steps

    with steps.open_plan(source, settings) as opened:
        if len(opened.parts) == 1:
            return steps.run(opened, force=force)
        if not force and (report := steps.reuse_result(opened, steps.WorkFolder(opened))):
            return report
        digests = opened.scene.reader.digests
        return PlannedScene(source, opened.result_id, len(opened.parts), force, digests=digests)


def search(scene: PlannedScene, number: int, settings: PipelineSettings) -> SceneReport | None:
    """Stores one part, unless it is there. Returns the result if another worker has stored it."""
    from worker.pipeline import steps

    with _reopened(scene, settings) as (opened, work):
        if not scene.force and ((report := steps.reuse_result(opened, work)) or work.has(number)):
            return report
        steps.search_parts(opened, [number], work.store)
        # Reusing a result also removes a part that came too late.
        return None if scene.force else steps.reuse_result(opened, work)


def assemble(scene: PlannedScene, settings: PipelineSettings) -> SceneReport:
    """Stores the result. The work folder stays until the caller has published it."""
    from worker.pipeline import steps

    with _reopened(scene, settings) as (opened, work):
        work.keep = True
        return steps.assemble(opened, work)


@contextmanager
def _reopened(
    scene: PlannedScene, settings: PipelineSettings
) -> Iterator[tuple["Plan", "WorkFolder"]]:
    from worker.pipeline import steps

    try:
        with steps.open_plan(scene.source, settings, scene.digests) as opened:
            if (opened.result_id, len(opened.parts)) != (scene.result_id, scene.parts):
                raise PlanChangedError("source_changed", f"it was planned as {scene.result_id}")
            local = Output(scene.local_work) if scene.local_work else None
            yield opened, steps.WorkFolder(opened, local)
    except SkipError as skip:
        raise PlanChangedError("source_changed", f"it would now be skipped: {skip}") from None
