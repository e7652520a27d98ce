"""What the map has read, kept within a budget of memory."""

import threading
import time
from collections import OrderedDict
from collections.abc import Callable, Hashable
from typing import Generic, Protocol, TypeVar

from worker.common.errors import RooftraceError

_FAULT_SECONDS = 30
"""A fault is remembered this long, so that each tile does not wait for a dead store again."""


class Sized(Protocol):
    @property
    def nbytes(self) -> int: ...


Value = TypeVar("Value", bound=Sized)


class _Entry(Generic[Value]):
    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.value: Value | None = None
        self.nbytes = 0
        self.fault: RooftraceError | None = None
        self.retry_at = 0.0

    def get(self, load: Callable[[], Value]) -> Value:
        with self.lock:
            if self.value is None:
                self.value = self._load(load)
            return self.value

    def _load(self, load: Callable[[], Value]) -> Value:
        if self.fault and time.monotonic() < self.retry_at:
            raise self.fault.with_traceback(None)
        try:
            return load()
        except RooftraceError as error:
            self.fault, self.retry_at = error, time.monotonic() + _FAULT_SECONDS
            raise


class Cache(Generic[Value]):
    """Loads a value once however many threads ask, and drops the least recently used first."""

    def __init__(self, load: Callable[..., Value], *, megabytes: float) -> None:
        self._load = load
        self._room = megabytes * 2**20
        self._entries: OrderedDict[Hashable, _Entry[Value]] = OrderedDict()
        self._lock = threading.Lock()

    def __call__(self, *key: Hashable) -> Value:
        with self._lock:
            entry = self._entries.setdefault(key, _Entry())
            self._entries.move_to_end(key)
        value = entry.get(lambda: self._load(*key))
        with self._lock:
            if not entry.nbytes and self._entries.get(key) is entry:
                entry.nbytes = value.nbytes
                self._room -= entry.nbytes
            while self._room < 0 and len(self._entries) > 1:
                self._room += self._entries.popitem(last=False)[1].nbytes
        return value
