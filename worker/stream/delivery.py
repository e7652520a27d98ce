"""One message, from its bytes to an outcome for each of its items."""

import asyncio
import time
from collections.abc import Awaitable, Callable
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import structlog
from aiokafka import ConsumerRecord, TopicPartition

from worker.errors import (
    InvalidInputError,
    MissingAssetError,
    OutageError,
    PassingError,
    RooftraceError,
    SkipError,
)
from worker.metrics import Metrics
from worker.pipeline import Result, Source
from worker.settings import Settings
from worker.stream import StreamError, headers, tasks
from worker.stream.ledger import Progress
from worker.stream.output_guard import OutputGuard
from worker.stream.pool import Pool
from worker.stream.publisher import Publisher, origin

T = TypeVar("T")

_LONGEST_PAUSE = 60
_JOB_FAULTS = ("job_crashed", "job_timed_out")


@dataclass(frozen=True, kw_only=True)
class Means:
    """What all the deliveries of a worker share."""

    settings: Settings
    metrics: Metrics
    pool: Pool
    store: OutputGuard
    publisher: Publisher
    commit: Callable[[], Awaitable[None]]
    stopping: asyncio.Event


class Delivery:
    def __init__(self, record: ConsumerRecord, progress: Progress, means: Means) -> None:
        self.place = TopicPartition(record.topic, record.partition)
        self.set_aside = False
        """It waits for an asset or a retry, and another message may have its turn."""
        self.held_up = False
        """It waits for the store, which would hold up any other message too."""
        self._record, self._progress, self._means = record, progress, means
        self._settings = means.settings
        self._order = headers.Order.among(headers.read(record.headers))
        self._log = structlog.get_logger().bind(origin=origin(record))
        self._lane = "live" if record.topic == self._settings.input_topic else "replay"
        # An archive's assets are not on their way, so a replayed item does not wait for them.
        patience = self._settings.asset_wait_seconds if self._lane == "live" else 0
        self._assets_due = time.monotonic() + patience
        self._crashed = False

    async def run(self) -> None:
        """Returns when every item has ended. It is cancelled to hand the message back."""
        try:
            await self._each_item()
        except StreamError:
            raise
        except Exception as error:  # or a fault of ours would end every worker that met it
            self._log.exception("delivery_raised")
            await self._bury(PassingError("internal_error", repr(error)), None, self._order.item)

    async def _each_item(self) -> None:
        progress = self._progress
        # At the limit it is still unwrapped, to tell one deadly item from a deadly message.
        if progress.deaths > self._settings.max_attempts:
            await self._bury(self._killed_workers(), None, self._order.item)
            return
        entries = await self._unwrap()
        if progress.items != len(entries):  # new, or it points to something that has changed
            progress.items, progress.items_done = len(entries), 0
        for index in self._order.wanted(len(entries)):
            if index >= progress.items_done:
                await self._end(entries[index], headers.place(index, len(entries)))
                progress.items_done, progress.deaths, self._crashed = index + 1, 0, False

    async def _unwrap(self) -> list[tasks.Entry]:
        entries: list[tasks.Entry] = []

        async def attempt() -> None:
            entries[:] = await self._in_job(tasks.unwrap, self._record.value, self._settings)
            for entry in entries:
                if isinstance(entry, RooftraceError) and tasks.may_pass(entry):
                    raise entry

        try:
            await self._persist(attempt)
        except RooftraceError as error:
            return entries or [error]
        return entries

    async def _end(self, entry: tasks.Entry, place: str | None) -> None:
        source_id = entry.id if isinstance(entry, Source) else None
        try:
            if isinstance(entry, RooftraceError):
                raise entry
            if self._progress.deaths >= self._settings.max_attempts:
                raise self._killed_workers()
            arguments = entry, self._settings, self._order.force
            result = await self._persist(lambda: self._in_job(tasks.detect, *arguments))
            await self._publish(result, entry.id)
        except SkipError as skip:
            self._means.metrics.count("skipped", skip.reason)
            self._log.info("skipped", source_id=source_id, reason=skip.reason, detail=skip.detail)
        except RooftraceError as error:
            await self._bury(error, source_id, place)

    async def _persist(self, attempt: Callable[[], Awaitable[T]]) -> T:
        """Repeat it until it works, or raise the error that is the item's own."""
        failures, pause = 0, self._settings.retry_seconds
        while True:
            try:
                return await attempt()
            except SkipError:
                raise
            except OutageError as outage:
                error: RooftraceError = outage
            except RooftraceError as fault:
                # A store that is going down can look like a hang, or a missing or damaged file.
                error = await self._means.store.outage() or fault
            failures += isinstance(error, PassingError)
            await self._wait_or_give_up(error, failures, pause)
            pause = min(2 * pause, _LONGEST_PAUSE)

    async def _wait_or_give_up(self, error: RooftraceError, failures: int, pause: float) -> None:
        if isinstance(error, OutageError):
            self._note_retry("outage", error)
            self.held_up = True
            await self._means.store.wait_out(error, pause)
            self.held_up = False
            return
        if isinstance(error, InvalidInputError) or failures >= self._settings.max_attempts:
            raise error
        if isinstance(error, MissingAssetError):
            pause = min(pause, self._assets_due - time.monotonic())
            if pause <= 0:
                raise error
            self._note_retry("missing_asset", error)
        else:
            self._note_retry(
                error.reason if error.reason in _JOB_FAULTS else "passing_fault", error
            )
        self._crashed |= error.reason == "job_crashed"
        self.set_aside = True
        await asyncio.sleep(pause)
        self.set_aside = False

    async def _in_job(self, task: Callable[..., T], *arguments: Any) -> T:
        """After a death the item runs alone, so that its neighbours do not share the blame."""
        async with self._means.pool.job(alone=self._crashed or self._progress.deaths > 0) as job:
            if self._means.stopping.is_set():
                raise asyncio.CancelledError
            self._progress.running = True
            try:
                await self._means.commit()
                return await job.call(task, *arguments, seconds=self._settings.job_timeout_seconds)
            finally:
                self._progress.running = False

    async def _publish(self, result: Result, source_id: str) -> None:
        began = time.monotonic()
        await self._means.publisher.result(result.item, self._record)
        self._means.metrics.count_result(
            result,
            lane=self._lane,
            publish_seconds=time.monotonic() - began,
            sent_at=self._record.timestamp / 1000,
        )
        self._log.info(
            "processed",
            source_id=source_id,
            result_id=result.item["id"],
            buildings=result.building_count,
            reused=result.reused,
            seconds=round(sum(result.stage_seconds.values()), 3),
        )

    async def _bury(self, error: RooftraceError, source_id: str | None, place: str | None) -> None:
        fields = replace(self._order, item=place).fields()
        fields |= headers.dead_letter(error, origin(self._record), source_id)
        await self._means.publisher.dead_letter(self._record, fields)
        self._means.metrics.count("dead_letter", error.reason)
        self._log.error(
            "dead_letter", source_id=source_id, reason=error.reason, detail=error.detail
        )

    def _note_retry(self, cause: str, error: RooftraceError) -> None:
        self._means.metrics.retries.labels(cause).inc()
        self._log.warning("retrying", cause=cause, reason=error.reason, detail=error.detail)

    def _killed_workers(self) -> PassingError:
        return PassingError("worker_killed", f"{self._progress.deaths} workers died running it")
