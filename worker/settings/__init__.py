"""Every setting, read from `ROOFTRACE_*` variables into one typed class.

A part of the program asks for the narrowest group that it needs: `StorageSettings`,
`PipelineSettings`, which includes those, or `StreamSettings`. Nothing changes them once loaded.
The docstring under each field is its line in docs/settings.md.
"""

import os
import re
from difflib import SequenceMatcher, get_close_matches
from typing import Any

from pydantic import ValidationError

from worker.common.text import redact
from worker.settings.pipeline import PipelineSettings
from worker.settings.stream import StreamSettings

_PREFIX = "ROOFTRACE_"
# Kubernetes gives every pod these, for each Service whose name starts with "rooftrace".
_OF_A_SERVICE = re.compile(r"_SERVICE_(HOST|PORT(_\w+)?)$|_PORT_\d+_(TCP|UDP|SCTP)(_[A-Z]+)?$")
_SERVICE_ADDRESS = re.compile(r"(tcp|udp|sctp)://")
# Without one of these a worker reads, sends or spends more than its operator meant it to.
_GUARDS = (
    "ALLOWED_PREFIXES",
    "AREA_OF_INTEREST",
    "KAFKA_CA_FILE",
    "KAFKA_SECURITY_PROTOCOL",
    "MAX_MESSAGE_BYTES",
    "MAX_PIXELS",
    "OUTPUT_KMS_KEY_ID",
    "SCRATCH_SIZE",
)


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
    return [
        f"{ascii(name)[1:-1]} is not a setting, and is ignored: did you mean {_nearest(name)}?"
        for name in _unknown_variables()
        if name.upper().startswith(_PREFIX)
    ]


def refuse_misspelt_guards() -> None:
    """Raises if a variable's name just misses that of a guard, and the guard itself is unset."""
    given = {name.upper() for name, value in os.environ.items() if value}
    for name in _unknown_variables():
        guard = _guard_meant(name.upper())
        if guard and name.upper() in given and guard not in given:
            raise BadSettingError(f"{ascii(name)[1:-1]} is not a setting: did you mean {guard}?")


def _unknown_variables() -> list[str]:
    known = {_PREFIX + name.upper() for name in Settings.model_fields}
    return [
        name
        for name, value in sorted(os.environ.items())
        if name.upper() not in known and not _is_from_kubernetes(name, value)
    ]


def _guard_meant(name: str) -> str | None:
    """Returns the guard's variable that a name in upper case was meant to be, if any."""
    if re.match(f"{_PREFIX}ALLOW|ALLOWED_PREFIXES$", name):
        return f"{_PREFIX}ALLOWED_PREFIXES"
    nearest = _nearest(name)
    ours, guard = name.removeprefix(_PREFIX), nearest.removeprefix(_PREFIX)
    if name.startswith(_PREFIX):
        is_near = f"_{ours}_" in f"_{guard}_" or guard in ours or _likeness(ours, guard) >= 0.8
    else:  # the slip may be in the prefix
        is_near = _likeness(name, nearest) >= 0.9
    return nearest if is_near and guard in _GUARDS else None


def _likeness(one: str, other: str) -> float:
    return SequenceMatcher(None, one, other).ratio()


def _nearest(name: str) -> str:
    """Finds the nearest setting, preferring one that was cut short, as OUTPUT_URL to OUTPUT."""
    ours, known = name.upper().removeprefix(_PREFIX), list(map(str.upper, Settings.model_fields))
    longer = [each for each in known if f"_{ours}_" in f"_{each}_"]
    return _PREFIX + get_close_matches(ours, longer or known, n=1, cutoff=0)[0]


def _is_from_kubernetes(name: str, value: str) -> bool:
    is_address = name.endswith("_PORT") and _SERVICE_ADDRESS.match(value)
    return bool(is_address or _OF_A_SERVICE.search(name))
