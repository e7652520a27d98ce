"""Every setting, read from `ROOFTRACE_*` variables into one typed class."""

from typing import Any

from pydantic import ValidationError

from worker.common.text import redact
from worker.settings.misspelt import unknown_variables
from worker.settings.pipeline import PipelineSettings
from worker.settings.stream import StreamSettings


class Settings(PipelineSettings, StreamSettings):
    """What the pipeline and the stream are told."""


class BadSettingError(ValueError):
    """Its text is one line that names the variable."""


def misspelt_variables() -> list[str]:
    """A warning, with the nearest name, for each `ROOFTRACE_*` variable that is no setting."""
    return unknown_variables(Settings.model_fields)


def load_settings(**overrides: Any) -> Settings:
    """Settings from the environment. An override wins unless it is None, like a flag not given."""
    try:
        return Settings(**{name: value for name, value in overrides.items() if value is not None})
    except ValidationError as error:
        problem = error.errors()[0]
        name = f"ROOFTRACE_{str(problem['loc'][0]).upper()}: " if problem["loc"] else ""
        why = " ".join(problem["msg"].removeprefix("Value error, ").split())
        raise BadSettingError(redact(name + why)) from None
