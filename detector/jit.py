"""The one way that kernels are compiled."""

import os
import shutil
import tempfile
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

from detector import cache

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Compiles a function with numba on first use, free of the GIL so that tiles run side by side.

    The machine code is kept on disk. Where nothing is writable, it lasts as long as the process.
    The cache sees edits to a kernel's own file only, so kernels that call each other share a file.
    Division by zero is as in NumPy: a kernel that cannot raise need not count references.
    """
    dispatcher = numba.njit(nogil=True, error_model="numpy")(function)
    try:
        dispatcher.enable_caching()
    except RuntimeError:  # numba can write neither beside the code nor in the user's home
        if folder := cache.folder("kernels"):
            numba.config.CACHE_DIR = str(folder)  # type: ignore[attr-defined]
            with suppress(RuntimeError):  # the function has no source file
                dispatcher.enable_caching()
    return cast(Function, dispatcher)


def _seed_cache() -> None:
    """Copies the image's kernels to numba's cache, which it reads only where it may also write."""
    seed, copy = os.environ.get("KERNEL_CACHE_SEED"), os.environ.get("NUMBA_CACHE_DIR")
    if seed and copy and not Path(copy).exists():
        # If this fails, another process was quicker, or the kernels are compiled after all.
        with suppress(OSError), tempfile.TemporaryDirectory(dir=Path(copy).parent) as scratch:
            shutil.copytree(seed, Path(scratch, "cache")).rename(copy)


_seed_cache()
