"""Runs one message's jobs, and repeats a job that fails for as long as its fault allows."""

import asyncio
import time
from collections.abc import Callable
from typing import Any, TypeVar

import structlog

from worker.common.errors import (
    InvalidInputError,
    MissingAssetError,
    OutageError,
    RooftraceError,
    SkipError,
    StreamError,
    TransientError,
)
from worker.kafka.headers import MessageOrigin
from worker.stream.handling import Context
from worker.stream.handling.in_flight import MOST_WAITING, REVOKED, OpenMessage, Priority, SlotState
from worker.stream.jobs.pool import JobProcess

T = TypeVar("T")

_LONGEST_PAUSE = 60
_LOOK_EVERY_SECONDS = 0.5
# A dead worker's parts go to another after one session.
_PATIENCE_SESSIONS = 4
_JOB_FAULTS = ("job_crashed", "job_timed_out")


class JobRunner:
    def __init__(self, message: OpenMessage, context: Context) -> None:
        self._message, self._context, self._settings = message, context, context.settings
        self._log = structlog.get_logger().bind(origin=MessageOrigin.of(message.record).address)
        # Only a live item's assets may still be on their way.
        patience = self._settings.asset_wait_seconds if message.priority is Priority.LIVE else 0
        self._assets_due = time.monotonic() + patience
        self._crashed = False
        if message.progress.deaths:
            self.note_discarded("worker_died")

    async def run(
        self, task: Callable[..., T], *arguments: Any, check: Callable[[T], None] | None = None
    ) -> T:
        """Run a task and give its value, or raise the item's own error. `check` may raise one."""
        failures, pause = 0, self._settings.retry_seconds
        while True:
            try:
                value = await self._attempt(task, *arguments)
                if check:
                    check(value)
            except SkipError:
                raise
            except RooftraceError as fault:
                # A store that is going down can look like a hang, or a missing or damaged file.
                error = await self._context.outages.find(fault) or fault
            else:
                return value
            failures += isinstance(error, TransientError)
            await self._wait_or_give_up(error, failures, pause)
            pause = min(2 * pause, _LONGEST_PAUSE)

    async def requeue(self) -> None:
        """Let more urgent messages go first. After SIGTERM, only local work goes on."""
        if self._context.group.stopping and self._message.has_local_work:
            return
        try:
            await self._message.requeue()
        except asyncio.CancelledError as cancelled:
            if self._message.has_local_work:
                self.note_discarded(_cause(cancelled))
            raise

    async def wait_for_others(self, look: Callable[[], T], until: Callable[[T], bool]) -> T:
        """Watch the output without a slot, until it is as wanted or has long stayed the same."""
        patience = _PATIENCE_SESSIONS * self._settings.kafka_session_seconds
        seen, due = None, 0.0
        while not until(now := await self._context.outages.call(look)):
            if now != seen:
                seen, due = now, time.monotonic() + patience
            # With too many waiting, the worker could not take the parts that they wait for.
            crowded = self._context.in_flight.held(self._settings.parts_topic) >= MOST_WAITING
            if crowded or time.monotonic() > due:
                break
            await self._message.wait(_LOOK_EVERY_SECONDS)
        return now

    def check_deaths(self, *, spare: int = 0) -> None:
        deaths = self._message.progress.deaths
        if deaths >= self._settings.max_attempts + spare:
            raise TransientError("worker_killed", f"{deaths} workers died running it")

    def note_progress(self) -> None:
        """Forget earlier deaths and crashes, which say nothing of the next job."""
        self._message.progress.deaths, self._crashed = 0, False

    async def _wait_or_give_up(self, error: RooftraceError, failures: int, pause: float) -> None:
        if isinstance(error, OutageError):
            self._note_retry("outage", error)
            self._message.state = SlotState.BLOCKED
            await self._context.outages.wait_out(error, pause)
            self._message.state = SlotState.ACTIVE
            return
        if isinstance(error, InvalidInputError) or failures >= self._settings.max_attempts:
            raise error
        if isinstance(error, MissingAssetError):
            pause = min(pause, self._assets_due - time.monotonic())
            if pause <= 0:
                raise error
            self._note_retry("missing_asset", error)
        else:
            cause = error.reason if error.reason in _JOB_FAULTS else "passing_fault"
            self._note_retry(cause, error)
        self._crashed |= error.reason == "job_crashed"
        await self._message.wait(pause)
        await self.requeue()

    async def _attempt(self, task: Callable[..., T], *arguments: Any) -> T:
        """Run the task once. After a death it runs alone, so that no other job is blamed."""
        progress, group = self._message.progress, self._context.group
        async with self._context.pool.job(alone=self._crashed or progress.deaths > 0) as job:
            await self._warm(job)
            if group.stopping and not self._message.has_local_work:
                raise asyncio.CancelledError
            progress.running = True
            try:
                await group.commit(through_rebalance=progress.deaths > 0)
                return await self._call(job, task, *arguments)
            finally:
                progress.running = False

    async def _warm(self, job: JobProcess) -> None:
        try:
            await job.warm()
        except StreamError as error:  # a process cannot start on a full disk
            raise await self._context.outages.find() or error from None

    async def _call(self, job: JobProcess, task: Callable[..., T], *arguments: Any) -> T:
        began = time.monotonic()
        try:
            return await job.call(task, *arguments, seconds=self._settings.job_timeout_seconds)
        except asyncio.CancelledError as cancelled:
            self.note_discarded(_cause(cancelled), time.monotonic() - began)
            raise

    def _note_retry(self, cause: str, error: RooftraceError) -> None:
        self._context.metrics.retries.labels(cause).inc()
        self._log.warning("retrying", cause=cause, reason=error.reason, detail=error.detail)

    def note_discarded(self, cause: str, seconds: float | None = None) -> None:
        self._context.metrics.discarded.labels(cause).inc()
        self._log.warning("work_discarded", cause=cause, seconds=seconds and round(seconds, 1))


def _cause(cancelled: asyncio.CancelledError) -> str:
    return REVOKED if REVOKED in cancelled.args else "stop"
