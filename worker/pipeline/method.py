"""The method and the model that the settings ask for."""

from detector import METHODS
from detector.types import Method
from worker.settings import BadSettingError
from worker.settings.pipeline import PipelineSettings


def load_method(settings: PipelineSettings) -> Method:
    """Raises BadSettingError if ROOFTRACE_MODEL is not a model."""
    if settings.method == "fused" and settings.model:
        from detector.fused import with_model

        try:
            return with_model(settings.model)
        except ValueError as error:
            raise BadSettingError(f"ROOFTRACE_MODEL: {error}") from None
    return METHODS[settings.method]


def model_digest(settings: PipelineSettings) -> str | None:
    if settings.method != "fused":
        return None
    from detector import fused

    return fused.model_digest(settings.model)
