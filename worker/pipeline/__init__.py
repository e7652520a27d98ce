"""Takes a message to its stored result. The commands, the worker and replay all come here.

    message -> unwrap -> plan -> search each part -> assemble -> result Item

Importing this package loads neither GDAL nor the detector, so that a process which only unwraps
messages or counts results starts quickly and stays small.
"""

from worker.inputs.sources import sources_in
from worker.inputs.stac.source import Source
from worker.pipeline.jobs import process
from worker.pipeline.report import STAGES, WARNINGS, SceneReport
from worker.settings.pipeline import PipelineSettings

__all__ = ["STAGES", "WARNINGS", "SceneReport", "Source", "process", "sources_in", "warm_up"]


def warm_up(settings: PipelineSettings) -> None:
    """Loads libraries, kernels and the model, so that the first item does not pay for them."""
    from detector import warm_up
    from worker.pipeline import steps  # noqa: F401
    from worker.pipeline.plan import load_method

    warm_up.compile_kernels(load_method(settings))
