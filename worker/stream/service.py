"""The worker: start, take messages while there is room for them, and stop without loss."""

import asyncio
import signal
import time
from collections.abc import Collection, Coroutine
from contextlib import AsyncExitStack, suppress
from functools import partial
from typing import Any

import structlog
from aiokafka import ConsumerRecord, TopicPartition, errors

from worker.cpus import allowed_cpus
from worker.metrics import Metrics
from worker.settings import BadSettingError, Settings
from worker.stream import StreamError, tasks
from worker.stream.connection import BROKER_FAULTS, Connection, close, no_such_topics
from worker.stream.delivery import Delivery, Means
from worker.stream.desk import Desk
from worker.stream.group import Group
from worker.stream.health import Health, serving
from worker.stream.output_guard import OutputGuard
from worker.stream.pool import Pool
from worker.stream.publisher import Publisher, new_producer

log = structlog.get_logger()

_CPUS_PER_JOB = 4
_WATCH_SECONDS = 2
_ANSWER_SECONDS = 5
_FORBIDDEN = (errors.GroupAuthorizationFailedError, errors.TopicAuthorizationFailedError)
_MISCONFIGURED = (errors.InconsistentGroupProtocolError, errors.InvalidSessionTimeoutError)


def share_cpus(settings: Settings, cpus: int) -> tuple[int, int]:
    """Jobs at once, and threads for each. Few wide jobs finish a scene sooner, in less memory."""
    jobs = settings.concurrency or min(max(cpus // (settings.threads or _CPUS_PER_JOB), 1), 64)
    return jobs, settings.threads or max(cpus // jobs, 1)


def serve(settings: Settings) -> None:
    """Run until SIGTERM or SIGINT. Raises StreamError for what waiting cannot mend."""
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
            raise BadSettingError("ROOFTRACE_OUTPUT_URL: set it to s3://bucket/prefix or a folder")
        slots, threads = share_cpus(settings, allowed_cpus())
        self._settings = settings.model_copy(update={"concurrency": slots, "threads": threads})
        self._health, self._metrics = health, health.metrics
        self._port = port
        self._metrics.slots.set(slots)
        self._connection = Connection(settings)
        self._store = OutputGuard(settings.output_url, health)
        self._pool = Pool(slots, partial(tasks.warm_up, self._settings), settings.log_level)
        self._desk = Desk(slots)
        self._group = Group(settings, self._connection, busy=self._desk.busy, dealt=self._dealt)
        self._lanes = {settings.input_topic: "live", settings.replay_topic: "replay"}
        self._stopping = asyncio.Event()
        self._drain_until = 0.0
        self._uncommitted = asyncio.Event()
        self._loops: list[asyncio.Task[None]] = []

    async def run(self) -> None:
        for stop in (signal.SIGTERM, signal.SIGINT):
            asyncio.get_running_loop().add_signal_handler(stop, self._stop)
        async with AsyncExitStack() as self._closing:
            self._closing.push_async_callback(self._group.leave)
            self._closing.push_async_callback(self._pool.close)
            try:
                with suppress(_DrainedError):
                    await self._work_until_drained()
            finally:
                self._health.phase = "stopping"

    async def _work_until_drained(self) -> None:
        try:
            async with asyncio.TaskGroup() as self._tasks:
                self._tasks.create_task(self._keep_pulse())
                self._keep_running(self._work())
        except ExceptionGroup as ended:
            raise ended.exceptions[0] from None

    def _keep_running(self, loop: Coroutine[None, None, None]) -> None:
        self._loops.append(self._tasks.create_task(loop))

    def _stop(self) -> None:
        """A second signal hands the jobs back at once."""
        grace = 0 if self._stopping.is_set() else self._settings.drain_seconds
        self._drain_until = time.monotonic() + grace
        self._health.phase = "stopping"
        self._stopping.set()
        log.info("stopping", jobs=self._desk.working)

    async def _keep_pulse(self) -> None:
        """Keeps the gauges fresh, and ends the work once a stop has been asked for."""
        while True:
            self._health.pulse = time.monotonic()
            self._metrics.jobs.set(self._desk.working)
            self._metrics.waiting.set(self._desk.waiting)
            if self._stopping.is_set() and (
                not self._desk.making_progress or time.monotonic() > self._drain_until
            ):
                raise _DrainedError
            # aiokafka can leak a CancelledError, which a task group takes for a quiet end.
            if any(loop.cancelled() for loop in self._loops):
                raise StreamError("the Kafka client cancelled the worker's loop")
            await asyncio.sleep(0.1)

    async def _work(self) -> None:
        """The group is joined last: partitions should not wait for a worker that is not ready."""
        producer = await self._connect()
        log.info("connected", kafka=self._settings.kafka_bootstrap, metrics_port=self._port)
        if outage := await self._store.outage():
            await self._store.wait_out(outage)
        self._metrics.describe_build(self._settings.method, await self._pool.start())
        means = Means(
            settings=self._settings,
            metrics=self._metrics,
            pool=self._pool,
            store=self._store,
            publisher=Publisher(producer, self._settings, self._store, self._health),
            commit=self._group.commit,
            stopping=self._stopping,
        )
        self._keep_running(self._keep_committing())
        self._keep_running(self._watch_broker())
        while True:
            try:
                await self._group.join()
                await self._take_messages(means)
            except (*_FORBIDDEN, *_MISCONFIGURED) as error:
                raise StreamError(
                    f"Kafka refuses the group {self._settings.group_id}: {error}"
                ) from None
            except BROKER_FAULTS as error:
                log.warning("rejoining", detail=repr(error))
                await asyncio.sleep(_WATCH_SECONDS)

    async def _connect(self) -> Any:
        """A producer, once the broker answers and has our topics."""
        while True:
            await self._wait_for_broker()
            producer = new_producer(self._connection)
            try:
                await self._check_topics()
                await producer.start()
            except BROKER_FAULTS as error:
                log.warning("reconnecting", detail=repr(error))
                await close(producer)
                await asyncio.sleep(_WATCH_SECONDS)
            except BaseException:
                await close(producer)
                raise
            else:
                self._closing.push_async_callback(close, producer)
                return producer

    async def _check_topics(self) -> None:
        missing = await self._connection.missing_topics(self._settings.topics)
        if missing == [self._settings.replay_topic]:  # it is taken up when it appears
            log.warning("no_replay_topic", detail=str(no_such_topics(missing)))
        elif missing:
            raise no_such_topics(missing)

    async def _take_messages(self, means: Means) -> None:
        while True:
            topics = (
                [] if self._stopping.is_set() else [*filter(self._desk.has_room_for, self._lanes)]
            )
            if record := await self._group.poll(topics):
                self._take(record, means)
            elif not topics:
                await self._desk.change()
            self._uncommitted.set()

    def _take(self, record: ConsumerRecord, means: Means) -> None:
        ledger = self._group.ledgers[TopicPartition(record.topic, record.partition)]
        if (progress := ledger.open(record.offset)) is None:
            return
        delivery = Delivery(record, progress, means)

        async def deliver() -> None:
            await delivery.run()
            ledger.close(record.offset)

        self._desk.add(delivery, self._tasks.create_task(deliver()))

    def _dealt(self, lost: Collection[TopicPartition]) -> None:
        self._desk.give_up(lost)
        self._metrics.rebalances.inc()
        if self._health.phase == "starting":
            self._health.phase = "running"
            log.info("ready", jobs=self._settings.concurrency, threads=self._settings.threads)

    async def _keep_committing(self) -> None:
        while await self._uncommitted.wait():
            self._uncommitted.clear()
            await self._group.commit()

    async def _watch_broker(self) -> None:
        """aiokafka rides out an outage in silence, so ask for the lag and see if it answers."""
        while True:
            await asyncio.sleep(_WATCH_SECONDS)
            try:
                async with asyncio.timeout(_ANSWER_SECONDS):
                    lag = await self._group.lag()
            except BROKER_FAULTS:
                await self._wait_for_broker()
                continue
            for topic, lane in self._lanes.items():
                self._metrics.lag.labels(lane).set(lag[topic])
            if not any(lag.values()):
                self._metrics.last_progress.set(time.time())

    async def _wait_for_broker(self) -> None:
        if cause := await self._connection.why_unreachable():
            with self._health.waiting_for("broker", cause):
                while await self._connection.why_unreachable():  # noqa: ASYNC110
                    await asyncio.sleep(1)


class _DrainedError(Exception):
    """Ends the task group, and with it every delivery that is still in hand."""
