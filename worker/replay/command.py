"""Runs one replay from start to end, with its progress on stderr."""

import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, closing
from dataclasses import asdict, dataclass, replace

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TimeElapsedColumn

from worker.common.fields import Json
from worker.replay import report
from worker.replay.archive import Archive
from worker.replay.checkpoint import Checkpoint, ReplayCounts
from worker.replay.feed import Feed
from worker.replay.records import Record
from worker.replay.sinks import DryRun, LocalRun, Sink
from worker.settings import Settings
from worker.storage import hrefs

_LOG_SECONDS = 30


@dataclass(frozen=True)
class Options:
    local: bool = False
    dry_run: bool = False
    force: bool = False
    rate: float | None = None
    checkpoint: str | None = None
    once: bool = False


def replay(archive: Archive, settings: Settings, options: Options) -> ReplayCounts:
    checkpoint, cursor, counts = None, None, ReplayCounts()
    if options.checkpoint:
        checkpoint = Checkpoint(options.checkpoint, _describe(archive, settings, options), settings)
        cursor, counts = checkpoint.load()
    verb, rate = "processed" if options.local else "sent", options.rate
    if options.once and checkpoint and checkpoint.is_finished:
        report(f"Nothing to do: this replay has finished, with {counts.summary(verb)}.")
        return counts
    if cursor is not None:
        report(f"Resuming after {counts.summary(verb)}.")
    if options.dry_run:  # it shows what is left, and leaves it
        checkpoint, counts, verb, rate = None, ReplayCounts(), "listed", None
    before = replace(counts)
    with ExitStack() as resources:
        sink = _open_sink(settings, options, resources)
        if checkpoint:
            checkpoint.save(cursor, counts)  # if it cannot be written, say so before any work
        fetcher = archive.fetcher(settings)
        feed = Feed(sink, fetcher, archive.filters, counts, force=options.force, rate=rate)
        records = resources.enter_context(closing(archive.records(fetcher, cursor)))
        _show_progress(feed.run(records, checkpoint), counts, verb)
    if options.once and checkpoint:
        checkpoint.finish(counts)
    if options.once and counts.bad:
        report(f"Passed over {counts.bad} bad records. Each was reported on a `bad:` line.")
    if cursor is not None and counts == before:
        report(f"Nothing to do: {options.checkpoint} is at the end. Delete it to start again.")
    elif counts.done == before.done == 0:
        report(f"Nothing to do: {feed.why_nothing_was_done()}.")
    report(f"{counts.summary(verb)}.")
    return counts


def _describe(archive: Archive, settings: Settings, options: Options) -> Json:
    return {
        "source": hrefs.shown(archive.href),
        "filter": asdict(archive.filters) | asdict(archive.topic_range),
        "target": settings.output_url if options.local else settings.replay_topic,
        "force": options.force,
    }


def _open_sink(settings: Settings, options: Options, resources: ExitStack) -> Sink:
    if options.dry_run:
        return DryRun()
    if options.local:
        return LocalRun(settings)
    from worker.kafka.connection import BlockingKafka
    from worker.replay.producer import ReplayTopic

    return ReplayTopic(resources.enter_context(BlockingKafka(settings)), settings)


def _show_progress(records: Iterator[Record], counts: ReplayCounts, verb: str) -> None:
    """Consume the records, showing a bar on a terminal, or a line now and then in a log."""
    console = Console(stderr=True)
    progress = Progress(
        *(BarColumn(), TaskProgressColumn(), TimeElapsedColumn(), "{task.description}"),
        console=console,
        transient=True,
        redirect_stdout=sys.stdout.isatty(),
        disable=not console.is_terminal,
    )
    with progress:
        bar, logged_at = progress.add_task("", total=None), time.monotonic()
        for record in records:
            if not progress.disable:
                total = None if record.share is None else 1
                summary = counts.summary(verb)
                progress.update(bar, total=total, completed=record.share, description=summary)
            elif time.monotonic() - logged_at > _LOG_SECONDS:
                report(f"So far {counts.summary(verb)}.")
                logged_at = time.monotonic()
