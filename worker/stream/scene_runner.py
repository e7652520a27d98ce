"""One item, from its plan to its published result, or to its parts on the parts topic."""

import time
from contextlib import ExitStack
from dataclasses import replace

from worker.common.errors import RooftraceError
from worker.pipeline import Result, Source
from worker.stream import scratch
from worker.stream.context import Context
from worker.stream.in_flight import Message, Priority
from worker.stream.outcomes import Outcomes
from worker.stream.parts import jobs, progress
from worker.stream.parts.housekeeping import remove_work
from worker.stream.parts.jobs import PlanChangedError, PlannedScene
from worker.stream.parts.message import item_bytes
from worker.stream.retries import JobRunner


class SceneRunner:
    def __init__(
        self, message: Message, runner: JobRunner, outcomes: Outcomes, context: Context
    ) -> None:
        self._message, self._runner, self._outcomes = message, runner, outcomes
        self._context, self._settings = context, context.settings

    async def run(self, source: Source, *, force: bool = False) -> None:
        """Raises the error that ends the item. A source that changes is planned again."""
        for plans_left in reversed(range(self._settings.max_attempts + 1)):
            self._runner.check_deaths()
            planned = await self._runner.run(jobs.plan, source, self._settings, force)
            if isinstance(planned, Result):
                return await self._outcomes.processed(planned, source.id)
            try:
                return None if await self._share(planned) else await self._search_alone(planned)
            except PlanChangedError:
                self._runner.note_discarded("source_changed")
                if not plans_left:
                    raise
        return None

    async def _share(self, scene: PlannedScene) -> bool:
        """Only live scenes are shared. A forced one is not, since its parts would find it done."""
        if self._message.priority is not Priority.LIVE or scene.force:
            return False
        value = item_bytes(self._message.record.value, scene.source)
        if shared := await self._context.part_sender.send(scene, value, self._outcomes.origin):
            self._context.metrics.count_part("shared", scene.parts)
            named = {"source_id": scene.source.id, "result_id": scene.result_id}
            self._outcomes.log.info("shared", **named, parts=scene.parts)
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

    async def _each_part(self, scene: PlannedScene) -> Result:
        """More urgent messages get the slot between one part and the next."""
        metrics = self._context.metrics
        with progress.following(metrics, scene.parts) as update:
            for number in range(scene.parts):
                await self._runner.requeue()
                began = time.monotonic()
                if result := await self._runner.run(jobs.search, scene, number, self._settings):
                    return result
                update(number + 1)
                progress.note_part(metrics, self._outcomes.log, scene, number, number + 1, began)
            await self._runner.requeue()
            return await self._runner.run(jobs.assemble, scene, self._settings)

    async def _remove_work(self, scene: PlannedScene) -> None:
        if not scene.local_work:
            output = self._context.output
            await self._context.outages.call(lambda: remove_work(output, scene.result_id))
