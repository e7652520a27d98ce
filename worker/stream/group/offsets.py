"""Tracks and commits the offsets of partitions whose messages finish in any order.

A commit's metadata lists the open messages, so the next owner redoes those alone, and knows how
many workers have died on each. The committed offset is that of the oldest open message, except
that it passes deferred ones: an autoscaler would count all that lies behind them as a backlog.
"""

import asyncio
import json
import time
from collections.abc import Awaitable, Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Self

import structlog
from aiokafka import TopicPartition

from worker.kafka.connection import BROKER_FAULTS

log = structlog.get_logger()

# Release 1.0.0 ignores metadata of any other version, and would then lose the deferred messages.
VERSION = 1
Offsets = Mapping[TopicPartition, tuple[int, str]]

_COMMIT_SECONDS = 10
_LAST_COMMIT_SECONDS = 3


@dataclass
class MessageProgress:
    """How far one message has come."""

    items_done: int = 0
    items: int = 0
    """How many it holds, or 0 before it is unwrapped."""
    deaths: int = 0
    """Workers that died while they ran the job that is next."""
    running: bool = False
    deferred: bool = False
    """It has had to wait for something that more workers would not bring sooner."""


class OffsetTracker:
    def __init__(self, offset: int, topic_id: str | None = None) -> None:
        self.position = offset
        """The next offset to fetch."""
        self.topic_id = topic_id
        self._inherited_to = 0
        self._open: dict[int, MessageProgress] = {}

    @classmethod
    def restored(cls, offset: int, metadata: str) -> Self:
        """Make a tracker from a commit. Metadata of another writer or offset is ignored."""
        try:
            saved = json.loads(metadata)
            if (saved["version"], saved["at"]) != (VERSION, offset):
                return cls(offset)
            still_open = {
                offset + step: MessageProgress(done, items, deaths, deferred=step < 0)
                for step, done, items, deaths in saved["open"]
            }
            tracker = cls(min([offset, *still_open]), saved.get("topic_id"))
            tracker._open, tracker._inherited_to = still_open, int(saved["read_to"])
        except (ValueError, LookupError, TypeError):
            return cls(offset)
        return tracker

    @property
    def read_to(self) -> int:
        """The first offset that no worker has taken."""
        return max(self.position, self._inherited_to)

    @property
    def oldest(self) -> int:
        """Every message before it has ended."""
        return min([self.read_to, *self._open])

    @property
    def has_deferred(self) -> bool:
        return any(progress.deferred for progress in self._open.values())

    def lag(self, end: int) -> int:
        """Count the messages before `end` that need a worker."""
        active = sum(each.running or not each.deferred for each in self._open.values())
        return max(end - self.read_to, 0) + active

    def unfetched(self, end: int) -> int:
        """Count the unfinished messages before `end` of which this worker has no copy."""
        inherited = sum(self.position <= offset < end for offset in self._open)
        return max(end - self.read_to, 0) + inherited

    def open(self, offset: int) -> MessageProgress | None:
        """Take a fetched message. None if the last owner finished it."""
        self.skip_to(offset)
        self.position = offset + 1
        if offset >= self._inherited_to:
            self._open[offset] = MessageProgress()
        return self._open.get(offset)

    def close(self, offset: int) -> None:
        self._open.pop(offset, None)

    def skip_to(self, position: int) -> None:
        """Pass offsets that hold no message: transaction markers, and what was deleted."""
        for gone in [offset for offset in self._open if self.position <= offset < position]:
            del self._open[gone]
        self.position = position

    def to_commit(self, *, handing_over: bool = False, least_lag: int = 0) -> tuple[int, str]:
        """Give the offset and the metadata to commit.

        A running job is counted as a death in advance, since a worker that dies can write nothing.
        A hand-over passes no deferred message, since the next owner may be of release 1.0.0.
        """
        held = [offset for offset, each in self._open.items() if handing_over or not each.deferred]
        at = min([self.read_to - least_lag, *held])
        rows = [
            [offset - at, p.items_done, p.items, p.deaths + (p.running and not handing_over)]
            for offset, p in self._open.items()
        ]
        saved = {"version": VERSION, "topic_id": self.topic_id, "at": at, "read_to": self.read_to}
        return at, json.dumps(saved | {"open": rows}, separators=(",", ":"))


class Committer:
    """Commits the trackers' offsets, and holds commits back while the group rebalances."""

    def __init__(
        self,
        trackers: Mapping[TopicPartition, OffsetTracker],
        send: Callable[[Offsets], Awaitable[None]],
    ) -> None:
        self._trackers, self._send = trackers, send
        self._committed: dict[TopicPartition, tuple[int, str]] = {}
        self._lock = asyncio.Lock()
        self._suspended_at: float | None = time.monotonic()
        self._failing_since: float | None = None

    @property
    def suspended(self) -> bool:
        return self._suspended_at is not None

    @property
    def suspended_seconds(self) -> float:
        return _since(self._suspended_at)

    @property
    def failing_seconds(self) -> float:
        return _since(self._failing_since)

    async def commit(self, *, unless: Callable[[], bool] = lambda: False) -> None:
        """Wait until the broker has every tracker as it now stands."""
        while not unless():
            async with self._lock:
                # A commit that is sent during a rebalance fails, and starts another rebalance.
                if not self.suspended and await self._try(handing_over=False):
                    return
            await asyncio.sleep(0.05 if self.suspended else 0.5)

    async def suspend(self) -> None:
        """Stop committing, after a last commit for the next owners. It waits for no job."""
        if not self.suspended:
            self._suspended_at = time.monotonic()
            with suppress(TimeoutError):
                async with asyncio.timeout(_LAST_COMMIT_SECONDS), self._lock:
                    await self._try(handing_over=True)

    def resume(self) -> None:
        self._committed.clear()
        self._suspended_at = None

    async def _try(self, *, handing_over: bool) -> bool:
        offsets = self._offsets(handing_over)
        changed = {each: now for each, now in offsets.items() if now != self._committed.get(each)}
        for partition in changed:
            self._committed.pop(partition, None)  # unknown until the broker answers
        try:
            if changed:
                async with asyncio.timeout(_COMMIT_SECONDS):
                    await self._send(changed)
        except BROKER_FAULTS as error:  # CommitFailedError among them
            log.warning("commit_failed", detail=repr(error))
            self._failing_since = self._failing_since or time.monotonic()
            return False
        self._committed |= changed
        self._failing_since = None
        return True

    def _offsets(self, handing_over: bool) -> Offsets:
        """Gather every tracker's commit. Deferred messages leave a lag of 1, to keep a worker."""
        deferring = (each for each, tracker in self._trackers.items() if tracker.has_deferred)
        lagging = min(deferring, default=None)
        return {
            each: tracker.to_commit(handing_over=handing_over, least_lag=int(each == lagging))
            for each, tracker in self._trackers.items()
        }


def _since(moment: float | None) -> float:
    return 0 if moment is None else time.monotonic() - moment
