"""What all groups of settings share."""

from typing import Annotated, Any

from pydantic import BeforeValidator
from pydantic_settings import BaseSettings, NoDecode, SettingsConfigDict


class EnvironmentSettings(BaseSettings):
    model_config = SettingsConfigDict(env_prefix="ROOFTRACE_", env_ignore_empty=True)


def split_words(value: Any) -> Any:
    """A list may be written with commas between its words, or as JSON."""
    if not isinstance(value, str):
        return value
    return [word for part in value.strip("[] ").split(",") if (word := part.strip("\"' "))]


Words = Annotated[tuple[str, ...], NoDecode, BeforeValidator(split_words)]
