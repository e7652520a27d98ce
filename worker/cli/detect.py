"""`rooftrace detect`: the pipeline with no broker."""

import json
import sys
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from worker import pipeline
from worker.cli.named import MethodOption, MinConfidenceOption, printable, sources_named
from worker.cli.stated import area_in, stated_crs, stated_sun
from worker.common.errors import RooftraceError, SkipError
from worker.settings import BadSettingError, load_settings
from worker.storage import hrefs

_EXIT_CODES = {"failed": 1, "skipped": 3}


def detect(
    sources: Annotated[
        list[str],
        typer.Argument(
            metavar="SOURCE...",
            help="Items, deliveries, folders or rasters: paths, URLs, or - for stdin.",
        ),
    ],
    out: Annotated[
        str | None,
        typer.Option(
            metavar="DIR_OR_URL", help="Where results go.", show_default="ROOFTRACE_OUTPUT_URL"
        ),
    ] = None,
    method: MethodOption = None,
    min_confidence: MinConfidenceOption = None,
    sun_azimuth: Annotated[
        float | None, typer.Option(min=0, max=360, help="Degrees from true north to the sun.")
    ] = None,
    sun_elevation: Annotated[
        float | None, typer.Option(min=1, max=90, help="The sun's degrees above the horizon.")
    ] = None,
    datetime: Annotated[
        str | None, typer.Option(help="When the scene was taken, which also gives the sun.")
    ] = None,
    crs: Annotated[
        str | None,
        typer.Option(metavar="CODE", help="Such as EPSG:32611, for rasters with no usable CRS."),
    ] = None,
    bbox: Annotated[
        str | None,
        typer.Option(
            metavar="W,S,E,N",
            help="Search only this box, in degrees.",
            show_default="ROOFTRACE_AREA_OF_INTEREST",
        ),
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Redo a result that is stored.")] = False,
    debug: Annotated[
        Path | None, typer.Option(metavar="DIR", file_okay=False, help="Save each step's picture.")
    ] = None,
) -> None:
    """Find buildings, and print each result Item as a line of JSON.

    Exits 0 if all was done, 1 if anything failed, 2 on a usage error, 3 if anything was skipped.
    """
    settings = load_settings(
        output_url=out, method=method, min_confidence=min_confidence, area_of_interest=area_in(bbox)
    )
    if not settings.output_url:
        raise typer.BadParameter("say where results go", param_hint="--out")
    stated = stated_sun(sun_azimuth, sun_elevation, datetime) | stated_crs(crs)
    outcomes: Counter[str] = Counter()
    seen: set[bytes] = set()
    for named in sources:
        for source in sources_named(named, settings):
            if isinstance(source, RooftraceError):
                outcomes[_report(named, source)] += 1
                continue
            if source.bare and _is_repeat(source, seen):
                continue
            try:
                with _progress_bar(source.id) as progress:
                    result = pipeline.process(
                        replace(source.stating(stated), sun_is_fixed=sun_azimuth is not None),
                        settings,
                        force=force or debug is not None,
                        debug=debug,
                        progress=progress,
                    )
            except BadSettingError:
                raise
            except Exception as error:  # not even a bug of ours stops the other sources
                outcomes[_report(source.id, error)] += 1
            else:
                _show(source.id, result)
    raise typer.Exit(next((code for end, code in _EXIT_CODES.items() if outcomes[end]), 0))


def _is_repeat(source: pipeline.Source, seen: set[bytes]) -> bool:
    """`detect delivery/*` names each of a product's files, and means the product once."""
    count = len(seen)
    seen.add(source.to_json())
    return len(seen) == count


def _show(name: str, result: pipeline.Result) -> None:
    print(json.dumps(result.item), flush=True)
    notes = [*(["stored earlier"] if result.reused else []), *result.warnings]
    summary = f"{name}: {result.building_count:,} buildings in {result.area_km2:,.2f} km2"
    print(printable(summary + (f" ({', '.join(notes)})" if notes else "")), file=sys.stderr)
    folder = hrefs.beside(result.item["assets"]["footprints"]["href"], "").removesuffix("/")
    print(printable(f"{name}: the result is in {folder}"), file=sys.stderr)


def _report(name: str, error: Exception) -> str:
    outcome = "skipped" if isinstance(error, SkipError) else "failed"
    reason = error.reason if isinstance(error, RooftraceError) else type(error).__name__
    print(printable(f"{name}: {outcome} ({reason}): {error}"), file=sys.stderr)
    return outcome


@contextmanager
def _progress_bar(name: str) -> Iterator[Callable[[int, int], None]]:
    """On a terminal, a bar. In a log, a line at each tenth of a large scene."""
    label = printable(name)[:40]
    if not sys.stderr.isatty():

        def log(done: int, total: int) -> None:
            if total >= 20 and done * 10 // total > (done - 1) * 10 // total:
                print(f"{label}: {done} of {total} tiles", file=sys.stderr)

        yield log
        return
    from rich import console, markup, progress

    with progress.Progress(console=console.Console(stderr=True), transient=True) as bar:
        task = bar.add_task(markup.escape(label), total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)
