"""Feeds records to a sink: unwraps, filters, keeps to the rate, and moves the checkpoint."""

import time
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

from worker.common.errors import OutageError, RooftraceError, SkipError
from worker.inputs.stac.source import Source
from worker.kafka import headers
from worker.kafka.headers import ReplayOptions
from worker.replay import report
from worker.replay.checkpoint import Checkpoint, ReplayCounts
from worker.replay.filters import Filters
from worker.replay.records import Fetcher, Record, Records
from worker.replay.sinks import Sink

_SAVE_SECONDS = 1
_CATCH_UP_SECONDS = 0.1


class Feed:
    def __init__(
        self,
        sink: Sink,
        fetcher: Fetcher,
        filters: Filters,
        counts: ReplayCounts,
        *,
        force: bool = False,
        rate: float | None = None,
    ) -> None:
        self._sink, self._fetcher, self._filters, self._counts = sink, fetcher, filters, counts
        self._force, self._rate = force, rate
        self._due = time.monotonic()
        self._fault: Exception | None = None
        self._why_empty, self._left_out = "", Counter[str]()

    def run(self, records: Records, checkpoint: Checkpoint | None) -> Iterator[Record]:
        """Gives each record once it is handled. The checkpoint never runs ahead of the sink."""
        saved_at, last = time.monotonic(), None
        for last in self._until_fault(records):
            self._handle(last)
            if time.monotonic() - saved_at > _SAVE_SECONDS:
                self._save(last, checkpoint)
                saved_at = time.monotonic()
            yield last
        if last is not None:
            self._save(last, checkpoint)
        if self._fault is not None:
            raise self._fault

    def why_nothing_was_done(self) -> str:
        causes = [f"{flag} left out {count}" for flag, count in self._left_out.items()]
        if faults := self._counts.skipped + self._counts.bad:
            causes.append(f"{faults} skipped or bad, for the reasons above")
        return "; ".join(causes) or self._why_empty

    def _until_fault(self, records: Records) -> Iterator[Record]:
        """Yield records until the archive ends or fails. A fault is raised after they are sent."""
        try:
            self._why_empty = yield from records
        except Exception as fault:
            self._fault = fault

    def _save(self, record: Record, checkpoint: Checkpoint | None) -> None:
        self._sink.flush()
        if checkpoint:
            checkpoint.save(record.cursor, self._counts)

    def _handle(self, record: Record) -> None:
        entries = record.entries(self._fetcher)
        options = ReplayOptions(
            force=self._force or record.options.force, replayed_from=record.label
        )
        for index in record.options.wanted(len(entries)):
            entry = entries[index]
            if isinstance(entry, Source):
                self._send(entry, options)
                continue
            self._note(record.label, entry)
            if record.message is not None and not isinstance(entry, SkipError):
                # If it could not be counted here, the options that it came with still hold.
                item = headers.place(index, len(entries)) or record.options.item
                self._sink.take_bad(record.message, replace(options, item=item))

    def _send(self, source: Source, options: ReplayOptions) -> None:
        if flag := self._filters.rejecting(source):
            self._left_out[flag] += 1
            self._counts.filtered += 1
            return
        self._keep_to_rate()
        try:
            self._sink.take(source, options)
        except RooftraceError as error:
            self._note(f"{options.replayed_from} ({source.id})", error)
        else:
            self._counts.done += 1

    def _note(self, label: str, error: RooftraceError) -> None:
        if isinstance(error, OutageError):
            raise error  # no record is to blame, so the checkpoint must not pass it
        if isinstance(error, SkipError):
            self._counts.skipped += 1
        else:
            self._counts.bad += 1
        verdict = "skipped" if isinstance(error, SkipError) else "bad"
        report(f"{verdict}: {label}: {error.reason}: {error.detail}")

    def _keep_to_rate(self) -> None:
        if self._rate is None:
            return
        if self._due > time.monotonic():
            self._sink.flush()
            time.sleep(max(self._due - time.monotonic(), 0))
        self._due = max(self._due, time.monotonic() - _CATCH_UP_SECONDS) + 1 / self._rate
