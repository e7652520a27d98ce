"""Compares a result after it has been published, and publishes the changes.

The Item's message stays open meanwhile, so a worker that dies here leaves the comparison to the
next. The parts of a large comparison go through the parts topic, but only as offers: the worker
that sent them examines whatever nobody has stored, and it alone writes a dead letter.
"""

import time
from contextlib import suppress

from worker.common.errors import InvalidInputError, RooftraceError, SkipError
from worker.compare import ChangesReport, jobs
from worker.compare.jobs import LaterPass, PlannedChanges
from worker.pipeline import Source
from worker.pipeline.work import remove_work
from worker.stream.handling import Context
from worker.stream.handling.in_flight import OpenMessage, Priority
from worker.stream.handling.outcomes import Outcomes
from worker.stream.handling.retries import JobRunner
from worker.stream.parts.folder import count_work_files
from worker.stream.parts.topic import PartMessage, comparing_group


class ChangesRunner:
    def __init__(
        self, message: OpenMessage, runner: JobRunner, outcomes: Outcomes, context: Context
    ) -> None:
        self._message, self._runner, self._outcomes = message, runner, outcomes
        self._context, self._settings = context, context.settings

    async def run(
        self, result_id: str, source: Source, item: str | None, *, force: bool = False
    ) -> None:
        """Compare a result, then the passes that it now precedes. Faults give one dead letter."""
        own = LaterPass.of_result(result_id, source)
        try:
            self._runner.check_deaths()
            following = await self._runner.run(jobs.enter, own, self._settings)
        except RooftraceError as error:
            return await self._give_up([error], source, item)
        faults = []
        for later in (own, *following):
            try:
                is_own = later is own
                await self._compare(later, result_id if is_own else None, force and is_own)
            except SkipError as skip:
                self._outcomes.not_compared(skip)
            except RooftraceError as error:
                faults.append(error)
        return await self._give_up(faults, source, item) if faults else None

    async def examine_part(self, part: PartMessage, source: Source) -> None:
        """Examine a part that another worker offered. That worker meets any fault again."""
        with suppress(RooftraceError):
            self._runner.check_deaths()
            await self._examine(LaterPass.of_result(part.result_id, source), part.number)

    async def _compare(self, later: LaterPass, shared_as: str | None, force: bool) -> None:
        began = time.monotonic()
        changes = await self._runner.run(jobs.plan, later, self._settings, force)
        if isinstance(changes, PlannedChanges):
            with self._message.demoted_to(Priority.PARTS):
                changes = await self._each_part(later, changes, shared_as)
        await self._outcomes.compared(changes, began)

    async def _each_part(
        self, later: LaterPass, planned: PlannedChanges, shared_as: str | None
    ) -> ChangesReport:
        output, runner = self._context.output, self._runner
        try:
            stored = 0
            if shared_as and await self._share(later, planned, shared_as):
                stored = await runner.wait_for_others(
                    lambda: count_work_files(output, planned.id), lambda n: n >= planned.parts
                )
            for number in range(planned.parts if stored < planned.parts else 0):
                await runner.requeue()
                await self._examine(later, number)
            await runner.requeue()
            changes = await runner.run(jobs.assemble, later, self._settings)
        except RooftraceError:
            await self._context.outages.call(lambda: remove_work(output, planned.id))
            raise
        if changes.item["id"] != planned.id:  # an earlier pass has arrived meanwhile
            await self._context.outages.call(lambda: remove_work(output, planned.id))
        return changes

    async def _share(self, later: LaterPass, planned: PlannedChanges, result_id: str) -> bool:
        if self._message.priority is Priority.REPLAY or not later.source:
            return False
        group = comparing_group(self._settings)
        first = PartMessage(group, result_id, 0, planned.parts, self._outcomes.origin)
        return await self._context.part_sender.send(first, later.source)

    async def _examine(self, later: LaterPass, number: int) -> None:
        if await self._runner.run(jobs.examine, later, number, self._settings):
            self._context.metrics.last_progress.set(time.time())
            self._outcomes.log.info("part_compared", part=number + 1)

    async def _give_up(
        self, faults: list[RooftraceError], source: Source, item: str | None
    ) -> None:
        for _ in faults:
            self._context.metrics.count_comparison("failed")
        detail = f"the result is published, but comparing failed ({faults[0].reason}): {faults[0]}"
        error = InvalidInputError("comparison_failed", detail)
        await self._outcomes.dead_letter(error, source.id, item)
