"""`rooftrace inspect`: what would be done with an item, from its metadata alone."""

import json
import sys
from typing import Annotated, Any

import typer

from worker.cli.named import STANDARD_INPUT, MethodOption, printable, trusting
from worker.errors import InvalidInputError, RooftraceError, SkipError
from worker.pipeline import Source
from worker.settings import Settings, load_settings
from worker.stac.unwrap import unwrap
from worker.storage import Reader, hrefs


def inspect(
    item: Annotated[
        str, typer.Argument(help="An Item or a message: a path, a URL, or - for stdin.")
    ],
    method: MethodOption = None,
) -> None:
    """Say what would be done with an item, as a line of JSON. Nothing that it names is opened."""
    settings = trusting(load_settings(method=method), item)
    failed = False
    for source in _sources(item, settings):
        try:
            if isinstance(source, RooftraceError):
                raise source
            print(json.dumps(_verdict(source, settings)))
        except SkipError as skip:
            print(json.dumps(_report(skip)))
        except RooftraceError as error:
            print(printable(f"{item}: {error.reason}: {error}"), file=sys.stderr)
            failed = True
    raise typer.Exit(int(failed))


def _sources(item: str, settings: Settings) -> list[Source | RooftraceError]:
    limit = settings.max_message_bytes
    href = None if item == STANDARD_INPUT else hrefs.absolute(item)
    try:
        message = Reader(settings).document(href) if href else sys.stdin.buffer.read(limit + 1)
        return list(unwrap(message, fetch=_refuse, limit=limit, location=href))
    except RooftraceError as error:
        return [error]


def _refuse(href: str) -> bytes:
    detail = f"the message points to {hrefs.shown(href)}: inspect that instead"
    raise InvalidInputError("not_stac", detail)


def _verdict(source: Source, settings: Settings) -> dict[str, Any]:
    from worker.stac.plan import lacks_sun, make_plan

    plan = make_plan(source, settings)
    sun = plan.sunlight.sun
    return _report(plan.skip or lacks_sun(plan, settings)) | {
        "id": source.id,
        "assets": [tile.key for tile in plan.tiles],
        "sun_azimuth": sun and sun.azimuth,
        "sun_elevation": sun and sun.elevation,
        "sun_source": plan.sunlight.source,
        "shadow_azimuth": plan.shadow_azimuth,
        "warnings": sorted(plan.warnings),
    }


def _report(skip: SkipError | None) -> dict[str, Any]:
    return {
        "id": None,
        "verdict": "skip" if skip else "process",
        "reason": skip and skip.reason,
        "detail": skip and printable(skip.detail),
        "assets": [],
        **dict.fromkeys(("sun_azimuth", "sun_elevation", "sun_source", "shadow_azimuth")),
        "warnings": [],
    }
