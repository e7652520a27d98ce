"""The CPUs that this process may use, and the memory that it holds."""

import ctypes
import math
import os
import sys
from pathlib import Path

_M_ARENA_MAX = -8


def allowed_cpus(cgroup: Path = Path("/sys/fs/cgroup")) -> int:
    """Returns the lesser of the CPU affinity and the cgroup's quota, rounded up."""
    visible = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    quota = _quota(cgroup / "cpu.max") or _quota(
        cgroup / "cpu/cpu.cfs_quota_us", cgroup / "cpu/cpu.cfs_period_us"
    )
    return min(visible or 1, math.ceil(quota)) if quota else visible or 1


def limit_arenas(count: int) -> None:
    """Caps malloc's arenas. glibc makes up to eight a core, and each holds on to freed memory."""
    _call_glibc("mallopt", _M_ARENA_MAX, count)


def release_freed() -> None:
    """Gives freed memory back to the system. glibc would keep it for the thread that freed it."""
    _call_glibc("malloc_trim", 0)


def _quota(*files: Path) -> float | None:
    """Reads a quota in CPUs, from one file in cgroup v2 or two in v1. "max" and -1 mean none."""
    try:
        quota, period = map(int, " ".join(file.read_text() for file in files).split())
    except (OSError, ValueError):
        return None
    return quota / period if quota > 0 and period > 0 else None


def _call_glibc(name: str, *arguments: int) -> None:
    if sys.platform == "linux" and (function := getattr(ctypes.CDLL(None), name, None)):
        function(*arguments)
