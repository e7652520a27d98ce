"""The one way that kernels are compiled.

The first scene waits for the compiler, so kernels keep to plain loops. An array expression or a
NumPy function takes up to a second to compile, and an assignment to a slice over two.
"""

import logging
import os
import shutil
import tempfile
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import caching, event
from numba.core.runtime.nrt import rtsys
from numba.extending import register_jitable

from detector import cache

Function = TypeVar("Function", bound=Callable[..., Any])

_CHECKED_NUMBA = (0, 68)
"""The release whose private parts `_KernelCache` loads with. Any other loads its own way."""


def kernel(function: Function) -> Function:
    """Compiles a function with numba on first use, free of the GIL so that tiles run side by side.

    The machine code is kept on disk. Where nothing is writable, it lasts as long as the process.
    The cache sees edits to a kernel's own file only, so kernels that call each other share a file.
    Division by zero is as in NumPy: a kernel that cannot raise need not count references.
    """
    options: Any = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    dispatcher = numba.njit(**options)(function)
    try:
        dispatcher.enable_caching()
    except RuntimeError:  # numba can write neither beside the code nor in the user's home
        if folder := cache.folder("kernels"):
            numba.config.CACHE_DIR = str(folder)  # type: ignore[attr-defined]
            with suppress(RuntimeError):  # the function has no source file
                dispatcher.enable_caching()
    if type(getattr(dispatcher, "_cache", None)) is caching.FunctionCache:
        dispatcher._cache.__class__ = _KernelCache
    return cast(Function, dispatcher)


def subroutine(function: Function) -> Function:
    """Marks a function that only kernels call. It compiles sooner, with no entry from Python."""
    return register_jitable(error_model="numpy")(function)


class _Announcer(event.Listener):
    """Logs one line when the first of our kernels turns out not to be on disk."""

    has_logged = False

    def on_start(self, started: event.Event) -> None:
        is_ours = started.data["dispatcher"].py_func.__module__.startswith("detector.")
        if is_ours and not self.has_logged:
            self.has_logged = True
            logging.getLogger(__name__).info("compiling the detector, which later runs will reuse")

    def on_end(self, ended: event.Event) -> None:
        pass


class _KernelCache(caching.FunctionCache):
    def load_overload(self, sig: Any, target_context: Any) -> Any:
        """Loads machine code without first importing all that numba needs only to compile."""
        if numba.version_info.short != _CHECKED_NUMBA:
            return super().load_overload(sig, target_context)  # type: ignore[no-untyped-call]
        rtsys.initialize(target_context)
        return self._load_overload(sig, target_context)  # type: ignore[no-untyped-call]

    def save_overload(self, sig: Any, data: Any) -> None:
        """Keeps machine code if it can. A full disk only costs the next process its time."""
        with suppress(OSError):
            super().save_overload(sig, data)  # type: ignore[no-untyped-call]


def _seed_cache() -> None:
    """Copies the image's kernels to numba's cache, which it reads only where it may also write."""
    seed, copy = os.environ.get("KERNEL_CACHE_SEED"), os.environ.get("NUMBA_CACHE_DIR")
    if seed and copy and not Path(copy).exists():
        # If this fails, another process was quicker, or the kernels are compiled after all.
        with suppress(OSError), tempfile.TemporaryDirectory(dir=Path(copy).parent) as scratch:
            shutil.copytree(seed, Path(scratch, "cache")).rename(copy)


_seed_cache()
event.register("numba:compile", _Announcer())
