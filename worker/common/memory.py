"""Keeping a process from holding memory that it has freed. It does nothing without glibc."""

import ctypes
import sys

_M_ARENA_MAX = -8


def limit_arenas(count: int) -> None:
    """Else glibc makes up to eight a core, and each keeps what its last thread left behind."""
    _call("mallopt", _M_ARENA_MAX, count)


def release_freed() -> None:
    """glibc keeps what each thread has freed for that thread, so the next step would add to it."""
    _call("malloc_trim", 0)


def _call(name: str, *arguments: int) -> None:
    if sys.platform == "linux" and (function := getattr(ctypes.CDLL(None), name, None)):
        function(*arguments)
