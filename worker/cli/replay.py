"""`rooftrace replay`."""

import signal
from collections.abc import Callable
from typing import Annotated, Any, TypeVar

import typer

from worker.common.errors import RooftraceError, StreamError
from worker.inputs.arguments import Period, parse_box
from worker.settings import load_settings

T = TypeVar("T")


def _filter(text: str, metavar: str) -> Any:
    return typer.Option(help=text, metavar=metavar, rich_help_panel="Which items")


def _range(text: str, metavar: str) -> Any:
    return typer.Option(help=text, metavar=metavar, rich_help_panel="Which messages of a topic")


def replay(
    source: Annotated[
        str,
        typer.Argument(
            metavar="SOURCE",
            help="A catalog, folder, delivery, bucket prefix, NDJSON or GeoParquet file, STAC API, "
            "kafka://TOPIC, or dead-letters.",
        ),
    ],
    since: Annotated[str | None, _filter("Taken on or after this date or time.", "TIME")] = None,
    until: Annotated[str | None, _filter("Taken on or before it.", "TIME")] = None,
    bbox: Annotated[str | None, _filter("Touching this box, in degrees.", "W,S,E,N")] = None,
    collection: Annotated[list[str] | None, _filter("In this one. Repeatable.", "ID")] = None,
    sent_since: Annotated[str | None, _range("Written on or after this.", "TIME")] = None,
    sent_until: Annotated[str | None, _range("Written on or before it.", "TIME")] = None,
    offsets: Annotated[str | None, _range("Both ends are included.", "FIRST:LAST")] = None,
    partition: Annotated[list[int] | None, _range("Only this one. Repeatable.", "N")] = None,
    reason: Annotated[list[str] | None, _range("Dead letters with it. Repeatable.", "WORD")] = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="List the items; send none.")] = False,
    rate: Annotated[float | None, typer.Option(help="At most this many items a second.")] = None,
    checkpoint: Annotated[
        str | None,
        typer.Option(help="A file, or URL in a bucket, to note progress in, and resume from."),
    ] = None,
    once: Annotated[
        bool,
        typer.Option(
            "--once", help="Exit 0 at the end despite bad records, and never start again."
        ),
    ] = False,
    force: Annotated[bool, typer.Option("--force", help="Detect again what is stored.")] = False,
    local: Annotated[bool, typer.Option("--local", help="Process here, with no broker.")] = False,
    out: Annotated[str | None, typer.Option(help="In place of ROOFTRACE_OUTPUT_URL.")] = None,
) -> None:
    """Feed archived acquisitions to the workers. Exits 1 if a record was bad, or it broke off."""
    from worker.replay import command, report
    from worker.replay.archive import Archive
    from worker.replay.filters import Filters, TopicRange, parse_offsets

    filters = Filters(
        taken=Period.parse(since, until), box=parse_box(bbox), collections=tuple(collection or ())
    )
    topic_range = TopicRange(
        sent=Period.parse(sent_since, sent_until, prefix="sent_"),
        offsets=_parsed("--offsets", parse_offsets, offsets or ":"),
        partitions=tuple(partition or ()),
        reasons=tuple(reason or ()),
    )
    if rate is not None and not rate > 0:
        raise typer.BadParameter("it must be above zero", param_hint="--rate")
    if out and not local:
        raise typer.BadParameter("it needs --local: workers have their own", param_hint="--out")
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        settings = load_settings(output_url=out)
        archive = _parsed("SOURCE", Archive.named, source, settings, filters, topic_range)
        options = command.Options(local, dry_run, force, rate, checkpoint, once)
        counts = command.replay(archive, settings, options)
    except (StreamError, RooftraceError) as error:
        report(f"The replay of {source} stopped: {error}")
        raise typer.Exit(1) from None
    raise typer.Exit(1 if counts.bad and not once else 0)


def _parsed(flag: str, parse: Callable[..., T], *arguments: Any) -> T:
    try:
        return parse(*arguments)
    except ValueError as error:
        raise typer.BadParameter(str(error), param_hint=flag) from None
