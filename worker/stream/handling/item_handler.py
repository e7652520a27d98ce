"""Handles a live or replayed message: unwraps it, and takes each item to its outcome."""

import time
from contextlib import ExitStack
from dataclasses import replace

from structlog.contextvars import bound_contextvars

from worker.common.errors import (
    InvalidInputError,
    RooftraceError,
    SkipError,
    StreamError,
    TransientError,
)
from worker.kafka import headers
from worker.kafka.headers import MessageOrigin
from worker.pipeline import SceneReport, Source, jobs
from worker.pipeline.jobs import PlanChangedError, PlannedScene
from worker.pipeline.work import remove_work
from worker.stream.handling import Context
from worker.stream.handling.changes import ChangesRunner
from worker.stream.handling.in_flight import OpenMessage, Priority
from worker.stream.handling.outcomes import Outcomes
from worker.stream.handling.retries import JobRunner
from worker.stream.jobs import scratch
from worker.stream.parts.topic import PartMessage, item_bytes


class ItemHandler:
    def __init__(self, message: OpenMessage, context: Context) -> None:
        self._message, self._context, self._settings = message, context, context.settings
        self._runner = JobRunner(message, context)
        self._outcomes = Outcomes(message.record, MessageOrigin.of(message.record), context)

    async def run(self) -> None:
        """Handle the message until every item has ended. Cancelling hands the message back."""
        try:
            await self._handle()
        except StreamError:
            raise
        except RooftraceError as error:
            await self._outcomes.dead_letter(error, None, self._outcomes.options.item)
        except Exception as error:  # or a fault of ours would end every worker that met it
            self._outcomes.log.exception("delivery_raised")
            fault = TransientError("internal_error", repr(error))
            await self._outcomes.dead_letter(fault, None, self._outcomes.options.item)

    async def _handle(self) -> None:
        progress, options = self._message.progress, self._outcomes.options
        entries = await self._unwrap()
        if progress.items != len(entries):  # new, or it points to something that has changed
            progress.items, progress.items_done = len(entries), 0
        wanted = options.wanted(len(entries))
        for index in range(max(wanted.start, progress.items_done), wanted.stop):
            await self._end(entries[index], headers.place(index, len(entries)), force=options.force)
            progress.items_done = index + 1
            self._runner.note_progress()
            if index + 1 < wanted.stop:
                await self._runner.requeue()

    async def _unwrap(self) -> list[Source | RooftraceError]:
        # At the limit it is still unwrapped, to tell one deadly item from a deadly message.
        self._runner.check_deaths(spare=1)
        entries: list[Source | RooftraceError] = []

        def retry_passing_faults(found: list[Source | RooftraceError]) -> None:
            entries[:] = found
            for entry in found:
                if not isinstance(entry, Source | SkipError | InvalidInputError):
                    raise entry

        arguments = self._message.record.value, self._settings
        try:
            return await self._runner.run(jobs.unwrap, *arguments, check=retry_passing_faults)
        except RooftraceError as error:
            return entries or [error]

    async def _end(self, entry: Source | RooftraceError, item: str | None, *, force: bool) -> None:
        source_id = entry.id if isinstance(entry, Source) else None
        try:
            if isinstance(entry, RooftraceError):
                raise entry
            scenes = SceneRunner(self._message, self._runner, self._outcomes, self._context)
            with bound_contextvars(source_id=source_id):
                self._outcomes.log.info("started")
                result_id = await scenes.run(entry, force=force)
                if result_id and self._settings.compare_with:
                    await self._changes().run(result_id, entry, item, force=force)
        except SkipError as skip:
            self._outcomes.skipped(skip, source_id)
        except RooftraceError as error:
            await self._outcomes.dead_letter(error, source_id, item)

    def _changes(self) -> ChangesRunner:
        return ChangesRunner(self._message, self._runner, self._outcomes, self._context)


class SceneRunner:
    """Takes one item from its plan to its published result, or to its parts on their topic."""

    def __init__(
        self, message: OpenMessage, runner: JobRunner, outcomes: Outcomes, context: Context
    ) -> None:
        self._message, self._runner, self._outcomes = message, runner, outcomes
        self._context, self._settings = context, context.settings

    async def run(self, source: Source, *, force: bool = False) -> str | None:
        """Process the item, or raise the error that ends it. A changed source is planned again.

        Gives the id of the published result, or None if the scene was shared.
        """
        for plans_left in reversed(range(self._settings.max_attempts + 1)):
            self._runner.check_deaths()
            planned = await self._runner.run(jobs.plan, source, self._settings, force)
            if isinstance(planned, SceneReport):
                await self._outcomes.processed(planned, source.id)
                return planned.item["id"]
            if await self._share(planned):
                return None
            try:
                await self._search_alone(planned)
            except PlanChangedError:
                self._runner.note_discarded("source_changed")
                if not plans_left:
                    raise
            else:
                return planned.result_id
        return None

    async def _share(self, scene: PlannedScene) -> bool:
        """Send a live scene's parts out. A forced scene is kept: its parts would find it done."""
        if self._message.priority is not Priority.LIVE or scene.force:
            return False
        value = item_bytes(self._message.record.value, scene.source)
        group, origin = self._settings.group_id, self._outcomes.origin
        first = PartMessage(group, scene.result_id, 0, scene.parts, origin, scene.digests)
        if shared := await self._context.part_sender.send(first, value):
            self._context.metrics.count_part("shared", scene.parts)
            self._outcomes.log.info("shared", result_id=scene.result_id, parts=scene.parts)
        return shared

    async def _search_alone(self, scene: PlannedScene) -> None:
        message = self._message
        with ExitStack() as held, message.demoted_to(Priority.PARTS):
            if not self._context.can_keep_parts:
                scene = replace(scene, local_work=scratch.claim_folder(held))
                held.enter_context(message.holding_local_work())
            try:
                await self._outcomes.processed(await self._each_part(scene), scene.source.id)
            except RooftraceError:
                await self._remove_work(scene)
                raise
            await self._remove_work(scene)

    async def _each_part(self, scene: PlannedScene) -> SceneReport:
        """Search each part and assemble. More urgent messages get the slot between parts."""
        with self._context.metrics.scene_in_progress(scene.parts) as update:
            for number in range(scene.parts):
                await self._runner.requeue()
                began = time.monotonic()
                if result := await self._runner.run(jobs.search, scene, number, self._settings):
                    return result
                update(number + 1)
                self._outcomes.part_done(scene, number, number + 1, began)
            await self._runner.requeue()
            return await self._runner.run(jobs.assemble, scene, self._settings)

    async def _remove_work(self, scene: PlannedScene) -> None:
        if not scene.local_work:
            output = self._context.output
            await self._context.outages.call(lambda: remove_work(output, scene.result_id))
