"""From a message to its stored result. The command line, the worker and replay all come here.

    message -> unwrap -> plan -> search each part -> assemble -> result Item

GDAL and the detector are imported only when an item is processed, so that a process which only
unwraps messages or counts results starts quickly and stays small.
"""

from collections.abc import Callable
from contextlib import closing
from pathlib import Path

from worker.inputs.sources import sources_in
from worker.inputs.stac.source import Source
from worker.pipeline.result import STAGES, WARNINGS, Result
from worker.settings.pipeline import PipelineSettings

__all__ = ["STAGES", "WARNINGS", "Result", "Source", "process", "sources_in", "warm_up"]


def process(
    source: Source,
    settings: PipelineSettings,
    *,
    force: bool = False,
    debug: Path | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> Result:
    """Finds an item's buildings and stores them. What is stored already is not done again."""
    from worker.pipeline.assemble import assemble, stored_result
    from worker.pipeline.part import search_parts
    from worker.pipeline.plan import open_plan
    from worker.pipeline.work import WorkFolder

    with open_plan(source, settings) as plan:
        work = WorkFolder(plan)
        if not force and (result := stored_result(plan, work)):
            return result
        numbers = range(len(plan.parts)) if force else work.missing()
        # Its threads must end before their files are closed.
        with closing(search_parts(plan, numbers, debug=debug, progress=progress)) as parts:
            for number, part in parts:
                work.store(number, part)
        return assemble(plan, work)


def warm_up(settings: PipelineSettings) -> None:
    """Loads libraries, kernels and the model, so that the first item does not pay for them."""
    import worker.pipeline.assemble  # noqa: F401
    from detector import warm_up
    from worker.pipeline.method import load_method

    warm_up.compile_kernels(load_method(settings))
