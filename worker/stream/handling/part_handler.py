"""Handles a message of the parts topic. `worker.stream.parts` has the table of states.

The first part's message stays open until the result is published. So one worker answers for the
scene: it alone writes a dead letter, searches the parts that nobody else has stored, and sees to
the comparison.
"""

import time
from collections.abc import Callable
from typing import TypeVar

from structlog.contextvars import bind_contextvars

from worker.common.errors import RooftraceError
from worker.kafka import headers
from worker.pipeline import Source, jobs
from worker.pipeline.jobs import PlannedScene
from worker.stream.handling.item_handler import ItemHandler
from worker.stream.handling.outcomes import Outcomes
from worker.stream.parts.folder import SceneStatus, SharedFolder
from worker.stream.parts.topic import PartMessage, comparing_group, invalid_part

T = TypeVar("T")


class PartHandler(ItemHandler):
    async def _handle(self) -> None:
        record = self._message.record
        self._part = part = PartMessage.from_headers(headers.read(record.headers))
        groups = self._settings.group_id, comparing_group(self._settings)
        if part.group not in map(headers.header_text, groups):
            return
        match await self._unwrap():
            case [Source() as source]:
                self._outcomes = Outcomes(record, part.origin, self._context)
                bind_contextvars(source_id=source.id)  # for the rest of this message's task
            case _:
                raise invalid_part("its value is not one Item")
        if part.group == headers.header_text(groups[0]):
            await self._take_part_in_search(source)
        elif self._settings.compare_with:
            await self._changes().examine_part(part, source)

    async def _take_part_in_search(self, source: Source) -> None:
        record, part = self._message.record, self._part
        self._folder = SharedFolder(self._context.output, part, part.token(record.value))
        await self._do_part(PlannedScene(source, part.result_id, part.parts, digests=part.digests))
        if part.number == 0:
            await self._ensure_outcome(source)
        await self._in_store(lambda: self._folder.remove_if_unneeded(is_first_part=not part.number))

    async def _do_part(self, scene: PlannedScene) -> None:
        number, status = self._part.number, await self._in_store(self._folder.status)
        if number in status.failed or (status.published and not status.failed):
            return
        try:
            if failure := await self._failure_in(status):
                raise failure
            self._runner.check_deaths()
            await self._search_and_assemble(scene, number)
        except RooftraceError as fault:
            error = fault
            await self._in_store(lambda: self._folder.mark_failed(number, error))
            self._context.metrics.count_part("failed")
            why = {"reason": error.reason, "detail": error.detail}
            self._outcomes.log.warning("part_failed", part=number + 1, parts=scene.parts, **why)

    async def _search_and_assemble(self, scene: PlannedScene, number: int) -> None:
        began = time.monotonic()
        self._outcomes.log.info("part_started", part=number + 1, parts=scene.parts)
        if await self._runner.run(jobs.search, scene, number, self._settings):
            # The result is stored already. An empty folder has the first part's worker publish it.
            await self._in_store(self._folder.remove)
            return
        done = len((await self._in_store(self._folder.status)).stored)
        self._outcomes.part_done(scene, number, done, began)
        if done == scene.parts:
            result = await self._runner.run(jobs.assemble, scene, self._settings)
            await self._outcomes.processed(result, scene.source.id)
            await self._in_store(self._folder.mark_published)

    async def _ensure_outcome(self, source: Source) -> None:
        status = await self._wait_for_others()
        if not status.published:
            await self._runner.requeue()
            failure = await self._failure_in(status)
            if failure and failure.reason != "source_changed":
                await self._outcomes.dead_letter(failure, source.id, None)
            else:
                await self._finish_alone(source, changed=failure is not None)
            if status.failed:
                await self._in_store(self._folder.mark_published)
        elif self._settings.compare_with:
            await self._compare_if_processed(source)

    async def _compare_if_processed(self, source: Source) -> None:
        if await self._in_store(self._folder.has_result):
            await self._runner.requeue()
            await self._changes().run(self._part.result_id, source, None)

    async def _finish_alone(self, source: Source, *, changed: bool) -> None:
        if changed:
            self._runner.note_discarded("source_changed")
        self._outcomes.log.info("finishing_alone")
        await self._end(source, None, force=False)

    async def _wait_for_others(self) -> SceneStatus:
        """Wait until the scene has ended one way or another, or has long made no progress."""
        with self._context.metrics.scene_in_progress(self._part.parts) as update:

            def has_ended(status: SceneStatus) -> bool:
                update(len(status.stored))
                was_removed = self._part.number not in status.ended
                return status.published or bool(status.failed) or was_removed

            return await self._runner.wait_for_others(self._folder.status, has_ended)

    async def _failure_in(self, status: SceneStatus) -> RooftraceError | None:
        if not status.failed:
            return None
        return await self._in_store(lambda: self._folder.failure(min(status.failed)))

    async def _in_store(self, call: Callable[[], T]) -> T:
        return await self._context.outages.call(call)
