"""Moved to `resources`."""

from worker.common.resources import allowed_cpus

__all__ = ["allowed_cpus"]
