"""`ROOFTRACE_*` variables that are no setting, and would else be ignored without a word."""

import os
import re
from collections.abc import Iterable
from difflib import get_close_matches

_PREFIX = "ROOFTRACE_"
# Kubernetes gives every pod these, for each Service whose name starts with "rooftrace".
_OF_A_SERVICE = re.compile(r"_SERVICE_(HOST|PORT(_\w+)?)$|_PORT_\d+_(TCP|UDP|SCTP)(_[A-Z]+)?$")
_SERVICE_ADDRESS = re.compile(r"(tcp|udp|sctp)://")


def unknown_variables(settings: Iterable[str]) -> list[str]:
    """A warning for each. Its value is left out, since it may be a secret."""
    known = [name.upper() for name in settings]
    return [
        f"{ascii(name)[1:-1]} is not a setting, and is ignored: "
        f"did you mean {_nearest(name, known)}?"
        for name, value in sorted(os.environ.items())
        if name.upper().startswith(_PREFIX)
        and name.upper().removeprefix(_PREFIX) not in known
        and not _is_from_kubernetes(name, value)
    ]


def _nearest(name: str, known: list[str]) -> str:
    """A name that was only cut short, such as OUTPUT for OUTPUT_URL, is nearer than any other."""
    ours = name.upper().removeprefix(_PREFIX)
    longer = [each for each in known if f"_{ours}_" in f"_{each}_"]
    return _PREFIX + get_close_matches(ours, longer or known, n=1, cutoff=0)[0]


def _is_from_kubernetes(name: str, value: str) -> bool:
    is_address = name.endswith("_PORT") and _SERVICE_ADDRESS.match(value)
    return bool(is_address or _OF_A_SERVICE.search(name))
