"""The libraries that only some commands need, and that the worker's image goes without."""

from collections.abc import Iterable
from importlib import import_module
from importlib.util import find_spec
from types import ModuleType

from worker.common.errors import RooftraceError


def import_extra(module: str, needed_by: str) -> ModuleType:
    try:
        return import_module(module)
    except ModuleNotFoundError:
        raise _missing("catalog", needed_by) from None


def require_extra(extra: str, modules: Iterable[str], needed_by: str) -> None:
    """Raises a RooftraceError unless the modules are installed. It imports none of them."""
    if not all(map(find_spec, modules)):
        raise _missing(extra, needed_by)


def _missing(extra: str, needed_by: str) -> RooftraceError:
    detail = (
        f"{needed_by} needs the extra `{extra}`: "
        f"run pip install '.[{extra}]' in Rooftrace's checkout, "
        f"or add [{extra}] to the name of its wheel"
    )
    return RooftraceError("missing_extra", detail)
