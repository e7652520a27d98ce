"""`rooftrace detect`, the pipeline with no broker, and `rooftrace inspect`, its dry run."""

import json
from pathlib import Path
from typing import Annotated

import typer

from worker import pipeline
from worker.cli.options import (
    CrsOption,
    MethodOption,
    MinConfidenceOption,
    OutOption,
    SunAzimuthOption,
)
from worker.cli.terminal import exit_code, report_error, say, show_progress
from worker.common.errors import RooftraceError
from worker.inputs.arguments import BadArgumentError, Overrides, parse_box
from worker.inputs.sources import find_all_sources
from worker.settings import BadSettingError, load_settings
from worker.storage import hrefs


def detect(
    sources: Annotated[
        list[str],
        typer.Argument(
            metavar="SOURCE...",
            help="Items, deliveries, folders or rasters: paths, URLs, or - for stdin.",
        ),
    ],
    out: OutOption = None,
    method: MethodOption = None,
    min_confidence: MinConfidenceOption = None,
    sun_azimuth: SunAzimuthOption = None,
    sun_elevation: Annotated[
        float | None, typer.Option(help="The sun's degrees above the horizon, 1 to 90.")
    ] = None,
    datetime: Annotated[
        str | None, typer.Option(help="When the scene was taken, which also gives the sun.")
    ] = None,
    crs: CrsOption = None,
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
    overrides = Overrides.parse(sun_azimuth, sun_elevation, datetime, crs)
    parse_box(bbox)
    settings = load_settings(
        output_url=out, method=method, min_confidence=min_confidence, area_of_interest=bbox
    )
    if not settings.output_url:
        raise BadArgumentError("out", "say where results go")
    force = force or debug is not None
    outcomes: set[str] = set()
    for name, source in find_all_sources(sources, settings):
        if isinstance(source, RooftraceError):
            outcomes.add(report_error(name, source))
            continue
        try:
            with show_progress(source.id) as progress:
                result = pipeline.process(
                    overrides.apply(source), settings, force=force, debug=debug, progress=progress
                )
        except BadSettingError:
            raise
        except Exception as error:  # not even a bug of ours stops the other sources
            outcomes.add(report_error(source.id, error))
        else:
            _print_result(source.id, result)
    raise typer.Exit(exit_code(outcomes))


def inspect(
    item: Annotated[
        str, typer.Argument(help="An Item, a message or a delivery: a path, a URL, or - for stdin.")
    ],
    method: MethodOption = None,
) -> None:
    """Say what would be done with an item, as a line of JSON. No remote asset is opened."""
    from worker.inputs.inspection import inspect_path

    failed = False
    for report in inspect_path(item, load_settings(method=method)):
        if isinstance(report, RooftraceError):
            say(f"{item}: {report.reason}: {report}")
        else:
            print(json.dumps(report))
        failed |= isinstance(report, RooftraceError) or report["verdict"] == "fail"
    raise typer.Exit(int(failed))


def _print_result(name: str, result: pipeline.SceneReport) -> None:
    print(json.dumps(result.item), flush=True)
    notes = [*(["stored earlier"] if result.reused else []), *result.warnings]
    summary = f"{name}: {result.building_count:,} buildings in {result.area_km2:,.2f} km2"
    say(summary + (f" ({', '.join(notes)})" if notes else ""))
    folder = hrefs.beside(result.item["assets"]["footprints"]["href"], "").removesuffix("/")
    say(f"{name}: the result is in {folder}")
