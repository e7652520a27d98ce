"""Reads the CPU time and memory of job processes, which Prometheus' own collector leaves out."""

import os
import re
import resource
import sys
from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class Usage:
    cpu_seconds: float = 0
    memory_bytes: int = 0
    peak_memory_bytes: int = 0
    """Of any one process."""

    @classmethod
    def of_process(cls, pid: int) -> "Usage":
        """Read a process from `/proc`. All is zero if it has gone, or there is no `/proc`."""
        try:
            stat, status = (Path(f"/proc/{pid}/{name}").read_text() for name in ("stat", "status"))
        except OSError:
            return cls()
        user, system = map(int, stat.rpartition(")")[2].split()[11:13])
        sizes = {name: 1024 * int(kib) for name, kib in re.findall(r"(Vm\w+):\s+(\d+)", status)}
        seconds = (user + system) / os.sysconf("SC_CLK_TCK")
        return cls(seconds, sizes.get("VmRSS", 0), sizes.get("VmHWM", 0))

    @classmethod
    def of_ended_children(cls) -> "Usage":
        used = resource.getrusage(resource.RUSAGE_CHILDREN)
        unit = 1 if sys.platform == "darwin" else 1024
        return cls(used.ru_utime + used.ru_stime, 0, used.ru_maxrss * unit)

    def __add__(self, other: "Usage") -> "Usage":
        return Usage(
            self.cpu_seconds + other.cpu_seconds,
            self.memory_bytes + other.memory_bytes,
            max(self.peak_memory_bytes, other.peak_memory_bytes),
        )
