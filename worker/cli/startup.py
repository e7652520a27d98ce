"""Shortens the start and the end of a command that searches scenes.

All of this changes the whole process, so it is not done for callers of the Python API.
"""

import atexit
import gc
import logging
import sys
from importlib.abc import MetaPathFinder

_SEARCHING_COMMANDS = {"detect", "compare", "evaluate"}
_OBJECTS_BETWEEN_COLLECTIONS = 20_000


def prepare_process(arguments: list[str]) -> None:
    """Takes the command line, less the program's name."""
    if not _SEARCHING_COMMANDS.intersection(arguments[:1]) or {"-h", "--help"} & set(arguments):
        return
    # Imports make many objects and no garbage, and at the end there is no need to look for any.
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    atexit.register(gc.freeze)
    _skip_unused_imports()
    _announce_compiling()


class _Hidden(MetaPathFinder):
    """Makes a package look as if it were not installed."""

    def __init__(self, name: str) -> None:
        self._name = name

    def find_spec(self, fullname: str, *_: object, **__: object) -> None:
        if fullname == self._name:
            raise ModuleNotFoundError(f"this command does not use {fullname}", name=fullname)


def _skip_unused_imports() -> None:
    """Keeps pyarrow from importing pandas, and rasterio boto3, only because they are installed."""
    sys.meta_path[:0] = _Hidden("pandas"), (boto3 := _Hidden("boto3"))
    import rasterio  # noqa: F401

    sys.meta_path.remove(boto3)  # S3 is read by our own reader, never by GDAL


def _announce_compiling() -> None:
    handler, logger = logging.StreamHandler(), logging.getLogger("detector.jit")
    handler.setFormatter(logging.Formatter("rooftrace: %(message)s"))
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)
