"""Every setting, read from `ROOFTRACE_*` variables into one typed class.

A part of the program asks for the narrowest group that it needs: `StorageSettings`,
`PipelineSettings`, which includes those, or `StreamSettings`. Nothing changes them once loaded.
The docstring under each field is its line in docs/settings.md.
"""

import os
import re
from difflib import get_close_matches
from typing import Any

from pydantic import ValidationError

from worker.common.text import redact
from worker.settings.pipeline import PipelineSettings
from worker.settings.stream import StreamSettings

_PREFIX = "ROOFTRACE_"
# Kubernetes gives every pod these, for each Service whose name starts with "rooftrace".
_OF_A_SERVICE = re.compile(r"_SERVICE_(HOST|PORT(_\w+)?)$|_PORT_\d+_(TCP|UDP|SCTP)(_[A-Z]+)?$")
_SERVICE_ADDRESS = re.compile(r"(tcp|udp|sctp)://")


class Settings(PipelineSettings, StreamSettings):
    """The settings of the pipeline and of the stream together."""


class BadSettingError(ValueError):
    """A setting is wrong. The text is one line that names the variable."""


def load_settings(**overrides: Any) -> Settings:
    """Reads the environment. An override wins unless it is None, like a flag not given."""
    try:
        return Settings(**{name: value for name, value in overrides.items() if value is not None})
    except ValidationError as error:
        problem = error.errors()[0]
        name = f"ROOFTRACE_{str(problem['loc'][0]).upper()}: " if problem["loc"] else ""
        why = " ".join(problem["msg"].removeprefix("Value error, ").split())
        raise BadSettingError(redact(name + why)) from None


def misspelt_variables() -> list[str]:
    """Returns a warning for each `ROOFTRACE_*` variable that is no setting, without its value."""
    known = [name.upper() for name in Settings.model_fields]
    return [
        f"{ascii(name)[1:-1]} is not a setting, and is ignored: "
        f"did you mean {_nearest(name, known)}?"
        for name, value in sorted(os.environ.items())
        if name.upper().startswith(_PREFIX)
        and name.upper().removeprefix(_PREFIX) not in known
        and not _is_from_kubernetes(name, value)
    ]


def _nearest(name: str, known: list[str]) -> str:
    """Finds the nearest setting, preferring one that was cut short, as OUTPUT_URL to OUTPUT."""
    ours = name.upper().removeprefix(_PREFIX)
    longer = [each for each in known if f"_{ours}_" in f"_{each}_"]
    return _PREFIX + get_close_matches(ours, longer or known, n=1, cutoff=0)[0]


def _is_from_kubernetes(name: str, value: str) -> bool:
    is_address = name.endswith("_PORT") and _SERVICE_ADDRESS.match(value)
    return bool(is_address or _OF_A_SERVICE.search(name))
