"""Commits the trackers' offsets, and holds commits back while the group rebalances."""

import asyncio
import time
from collections.abc import Awaitable, Callable, Mapping
from contextlib import suppress

import structlog
from aiokafka import TopicPartition

from worker.kafka.connection import BROKER_FAULTS
from worker.stream.offsets import OffsetTracker

log = structlog.get_logger()

Offsets = Mapping[TopicPartition, tuple[int, str]]

_COMMIT_SECONDS = 10
_LAST_COMMIT_SECONDS = 3


class Committer:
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
        """Make a last commit for the next owners. It waits for no job."""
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
        """All deferred messages together leave a lag of one, which keeps one worker running."""
        deferring = (each for each, tracker in self._trackers.items() if tracker.has_deferred)
        lagging = min(deferring, default=None)
        return {
            each: tracker.to_commit(handing_over=handing_over, least_lag=int(each == lagging))
            for each, tracker in self._trackers.items()
        }


def _since(moment: float | None) -> float:
    return 0 if moment is None else time.monotonic() - moment
