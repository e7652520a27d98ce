"""The libraries that only `export` and `view` need, and that the worker's image goes without."""

from importlib import import_module
from types import ModuleType

from worker.common.errors import RooftraceError


def import_extra(module: str, needed_by: str) -> ModuleType:
    try:
        return import_module(module)
    except ModuleNotFoundError:
        detail = (
            f"{needed_by} needs the extra `catalog`: "
            "run pip install '.[catalog]' in Rooftrace's checkout"
        )
        raise RooftraceError("missing_extra", detail) from None
