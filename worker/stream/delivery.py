"""One message, from its bytes to an outcome for each of its items."""

from worker.common.errors import RooftraceError, SkipError, StreamError, TransientError
from worker.kafka import headers
from worker.kafka.headers import MessageOrigin
from worker.pipeline import Source
from worker.stream import tasks
from worker.stream.context import Context
from worker.stream.in_flight import Message
from worker.stream.outcomes import Outcomes
from worker.stream.retries import JobRunner
from worker.stream.scene_runner import SceneRunner


class Delivery:
    def __init__(self, message: Message, context: Context) -> None:
        self._message, self._context, self._settings = message, context, context.settings
        self._runner = JobRunner(message, context)
        self._outcomes = Outcomes(message.record, MessageOrigin.of(message.record), context)

    async def run(self) -> None:
        """Returns when every item has ended. It is cancelled to hand the message back."""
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

    async def _unwrap(self) -> list[tasks.Entry]:
        # At the limit it is still unwrapped, to tell one deadly item from a deadly message.
        self._runner.check_deaths(spare=1)
        entries: list[tasks.Entry] = []

        def retry_passing_faults(found: list[tasks.Entry]) -> None:
            entries[:] = found
            for entry in found:
                if isinstance(entry, RooftraceError) and tasks.may_pass(entry):
                    raise entry

        arguments = self._message.record.value, self._settings
        try:
            return await self._runner.run(tasks.unwrap, *arguments, check=retry_passing_faults)
        except RooftraceError as error:
            return entries or [error]

    async def _end(self, entry: tasks.Entry, item: str | None, *, force: bool) -> None:
        source_id = entry.id if isinstance(entry, Source) else None
        try:
            if isinstance(entry, RooftraceError):
                raise entry
            scenes = SceneRunner(self._message, self._runner, self._outcomes, self._context)
            await scenes.run(entry, force=force)
        except SkipError as skip:
            self._outcomes.skipped(skip, source_id)
        except RooftraceError as error:
            await self._outcomes.dead_letter(error, source_id, item)
