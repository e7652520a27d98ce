"""The worker: start, take messages while there is room for them, and stop without loss."""

import asyncio
import signal
import time
from collections.abc import Collection, Coroutine
from contextlib import AsyncExitStack, suppress
from functools import partial

import structlog
from aiokafka import errors

from worker.common.errors import StreamError
from worker.common.resources import allowed_cpus
from worker.kafka.connection import BROKER_FAULTS, KafkaConnection
from worker.kafka.publisher import Publisher
from worker.metrics import Metrics
from worker.settings import BadSettingError, Settings
from worker.storage import Output
from worker.storage.output import keep_large_message
from worker.stream import brokers
from worker.stream.group.cluster import Cluster
from worker.stream.group.member import GroupMember
from worker.stream.group.offsets import OffsetTracker
from worker.stream.handling import Context
from worker.stream.handling.dispatcher import Dispatcher
from worker.stream.handling.in_flight import InFlight, SlotState, priorities
from worker.stream.health import Health, serving
from worker.stream.jobs import child, limits, scratch
from worker.stream.jobs.pool import Pool
from worker.stream.outages import Outages
from worker.stream.parts import folder
from worker.stream.parts.topic import PartSender

log = structlog.get_logger()

_CPUS_PER_JOB = 4
_FORBIDDEN = (errors.GroupAuthorizationFailedError, errors.TopicAuthorizationFailedError)
_MISCONFIGURED = (errors.InconsistentGroupProtocolError, errors.InvalidSessionTimeoutError)


def share_cpus(settings: Settings, cpus: int) -> tuple[int, int]:
    """Choose the jobs at once and the threads of each. Few wide jobs need less memory."""
    jobs = settings.concurrency or min(max(cpus // (settings.threads or _CPUS_PER_JOB), 1), 64)
    return jobs, settings.threads or max(cpus // jobs, 1)


def job_shares(settings: Settings) -> dict[str, int]:
    """Divides the CPUs and the read cache among the jobs. Gives the settings that say so."""
    jobs, threads = share_cpus(settings, allowed_cpus())
    cache = min(settings.read_cache_bytes, (settings.scratch_size or 2**63) // 4) // jobs
    return {"concurrency": jobs, "threads": threads, "read_cache_bytes": cache}


def serve(settings: Settings) -> None:
    """Run until SIGTERM or SIGINT. Raises StreamError for what waiting cannot mend.

    `settings` are loaded with `job_shares`, so their threads and read cache are one job's.
    """
    health = Health(Metrics())
    with serving(health, settings.metrics_host, settings.metrics_port) as port:
        # `asyncio.run` would wait for aiokafka's tasks, which do not end while the broker is down.
        loop = asyncio.new_event_loop()
        try:
            loop.run_until_complete(Service(settings, health, port).run())
        finally:
            loop.set_exception_handler(lambda _loop, _context: None)
    log.info("stopped")


class Service:
    def __init__(self, settings: Settings, health: Health, port: int) -> None:
        if settings.output_url is None:
            raise BadSettingError("ROOFTRACE_OUTPUT_URL: set it to a bucket's URL or a folder")
        self._settings, slots = settings, settings.concurrency or 1
        self._health, self._metrics, self._port = health, health.metrics, port
        self._metrics.slots.set(slots)
        self._connection = KafkaConnection(settings)
        self._output = Output(settings.output_url, settings)
        self._outages = Outages(self._output, settings.scratch_size, health)
        self._pool = Pool(slots, partial(child.warm_up, self._settings), settings.log_level)
        self._in_flight = InFlight(slots)
        self._group: GroupMember | None = None
        self._drain_until: float | None = None
        self._uncommitted = asyncio.Event()
        self._loops: list[asyncio.Task[None]] = []

    async def run(self) -> None:
        for stop in (signal.SIGTERM, signal.SIGINT):
            asyncio.get_running_loop().add_signal_handler(stop, self._stop)
        async with AsyncExitStack() as self._closing:
            try:
                with suppress(_DrainedError):
                    await self._work_until_drained()
            finally:
                self._health.phase = "stopping"
                await self._pool.close()

    async def _work_until_drained(self) -> None:
        try:
            async with asyncio.TaskGroup() as self._tasks:
                self._tasks.create_task(self._supervise())
                self._keep_running(self._work())
        except ExceptionGroup as ended:
            raise ended.exceptions[0] from None

    def _keep_running(self, loop: Coroutine[None, None, None]) -> None:
        self._loops.append(self._tasks.create_task(loop))

    def _stop(self) -> None:
        """Begin to drain. A second signal hands the jobs back at once."""
        grace = self._settings.drain_seconds if self._drain_until is None else 0
        self._drain_until = time.monotonic() + grace
        self._health.phase = "stopping"
        if self._group:
            self._group.stopping = True
        log.info("stopping", jobs=self._in_flight.count(SlotState.ACTIVE, SlotState.BLOCKED))

    async def _supervise(self) -> None:
        """Keeps the gauges fresh, and ends the work once a stop has been asked for."""
        count = self._in_flight.count
        while True:
            self._health.heartbeat = time.monotonic()
            self._metrics.jobs.set(count(SlotState.ACTIVE, SlotState.BLOCKED))
            self._metrics.waiting.set(count(SlotState.WAITING, SlotState.QUEUED))
            if self._drain_until and (
                not count(SlotState.ACTIVE) or time.monotonic() > self._drain_until
            ):
                raise _DrainedError
            # aiokafka can leak a CancelledError, which a task group takes for a quiet end.
            if any(loop.cancelled() for loop in self._loops):
                raise StreamError("the Kafka client cancelled the worker's loop")
            await asyncio.sleep(0.1)

    async def _work(self) -> None:
        context = await self._start()
        dispatcher = Dispatcher(context, self._tasks.create_task)
        while True:
            try:
                await context.group.join()
                while True:
                    await dispatcher.step()
                    self._uncommitted.set()
            except (*_FORBIDDEN, *_MISCONFIGURED) as error:
                raise StreamError(
                    f"Kafka refuses the group {self._settings.group_id}: {error}"
                ) from None
            except BROKER_FAULTS as error:
                log.warning("rejoining", detail=repr(error))
                await asyncio.sleep(brokers.RETRY_SECONDS)

    async def _start(self) -> Context:
        """Connect and warm up. The group is joined later, so no partition waits for that."""
        settings, connection, health = self._settings, self._connection, self._health
        scratch.remove_orphans()
        # Job processes take longest, so they start beside the rest, unless the disk has no room.
        is_full = scratch.outage(settings.scratch_size)
        warming = None if is_full else self._tasks.create_task(self._pool.start())
        producer, cluster = await brokers.connect(settings, connection, health, self._closing)
        log.info("connected", kafka=settings.kafka_bootstrap, metrics_port=self._port)
        if outage := await self._outages.find():
            await self._outages.wait_out(outage)
        can_keep_parts = await self._outages.call(partial(folder.can_keep_parts, self._output))
        if settings.compare_with and not can_keep_parts:
            raise StreamError("ROOFTRACE_COMPARE_WITH needs to list, read and delete in the output")
        cluster.wants_parts &= can_keep_parts
        brokers.warn_if_unshared(settings, cluster, can_keep_parts)
        self._metrics.describe_build(settings.method, await (warming or self._pool.start()))
        self._group = GroupMember(
            settings,
            connection,
            cluster,
            running=self._in_flight.running,
            on_assigned=self._on_assigned,
            count_lost=self._count_lost,
        )
        self._closing.push_async_callback(self._group.leave)
        context = Context(
            settings=settings,
            metrics=self._metrics,
            group=self._group,
            in_flight=self._in_flight,
            pool=self._pool,
            output=self._output,
            can_keep_parts=can_keep_parts,
            outages=self._outages,
            publisher=Publisher(
                producer, settings, self._store_large, partial(health.waiting_for, "broker")
            ),
            part_sender=PartSender(producer, settings, cluster, self._group),
        )
        self._start_background_work(context, cluster)
        return context

    def _start_background_work(self, context: Context, cluster: Cluster) -> None:
        self._keep_running(self._keep_committing(context.group))
        self._keep_running(brokers.monitor(context, cluster, self._connection, self._health))
        self._keep_running(self._keep_reporting_usage())
        self._keep_running(limits.watch_memory(self._pool))
        if size := self._settings.scratch_size:
            self._keep_running(limits.watch_scratch(self._pool, size))
        if context.can_keep_parts:
            self._keep_running(folder.keep_sweeping(self._output, self._metrics))

    def _on_assigned(self, revoked: Collection[OffsetTracker]) -> None:
        self._in_flight.cancel(revoked)
        self._metrics.rebalances.inc()
        if self._health.phase == "starting":
            self._health.phase = "running"
            log.info("ready", jobs=self._settings.concurrency, threads=self._settings.threads)

    async def _store_large(self, message: bytes) -> str:
        return await self._outages.call(lambda: keep_large_message(self._output, message))

    def _count_lost(self, topic: str, count: int) -> None:
        self._metrics.lost.labels(priorities(self._settings)[topic].name.lower()).inc(count)

    async def _keep_committing(self, group: GroupMember) -> None:
        while await self._uncommitted.wait():
            self._uncommitted.clear()
            await group.commit()

    async def _keep_reporting_usage(self) -> None:
        counted = 0.0
        while True:
            usage = self._pool.usage()
            self._metrics.job_cpu.inc(max(usage.cpu_seconds - counted, 0))
            counted = max(usage.cpu_seconds, counted)
            self._metrics.job_memory.set(usage.memory_bytes)
            self._metrics.job_peak_memory.set(usage.peak_memory_bytes)
            await asyncio.sleep(1)


class _DrainedError(Exception):
    """Ends the task group, and with it every message that is still in flight."""
