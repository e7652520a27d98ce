"""The one way that kernels are compiled."""

import os
import shutil
import tempfile
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

import numba

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Compile on first use, free of the GIL so that tiles run side by side.

    The machine code is kept on disk. Where nothing is writable, it lasts as long as the process.
    The cache sees edits to a kernel's own file only, so kernels that call each other share a file.
    Division by zero is as in NumPy: a kernel that cannot raise need not count references.
    """
    try:
        return numba.njit(nogil=True, error_model="numpy", cache=True)(function)
    except RuntimeError:
        return numba.njit(nogil=True, error_model="numpy")(function)


def _seed_cache() -> None:
    """The image holds compiled kernels, but numba reads a cache only where it may also write."""
    seed, cache = os.environ.get("KERNEL_CACHE_SEED"), os.environ.get("NUMBA_CACHE_DIR")
    if seed and cache and not Path(cache).exists():
        # If this fails, another process was quicker, or the kernels are compiled after all.
        with suppress(OSError), tempfile.TemporaryDirectory(dir=Path(cache).parent) as scratch:
            shutil.copytree(seed, Path(scratch, "cache")).rename(cache)


_seed_cache()
