"""Keeps what the map has read, within a budget of memory."""

import math
import threading
from collections.abc import Callable, Hashable
from typing import Any, TypeVar

from cachetools import TLRUCache, cached

from worker.common.errors import RooftraceError

T = TypeVar("T")

_FAULT_SECONDS = 30
_FAULT_BYTES = 1024


def cache_of(load: Callable[..., T], *, megabytes: int) -> Callable[..., T]:
    """Wraps `load`, whose values have `nbytes`, so that it runs once however many threads ask.

    An error is kept for a while too, so that each tile does not wait for a dead store again.
    """
    budget = megabytes * 2**20

    def size(value: Any) -> int:
        return min(getattr(value, "nbytes", _FAULT_BYTES), budget)

    def expiry(_: Hashable, value: object, now: float) -> float:
        return now + _FAULT_SECONDS if isinstance(value, RooftraceError) else math.inf

    @cached(TLRUCache(budget, expiry, getsizeof=size), condition=threading.Condition())
    def attempt(*key: Hashable) -> T | RooftraceError:
        try:
            return load(*key)
        except RooftraceError as error:
            return error

    def get(*key: Hashable) -> T:
        if isinstance(value := attempt(*key), RooftraceError):
            raise value.with_traceback(None)
        return value

    return get
