"""`rooftrace inspect`: what would be done with an item, from its metadata alone."""

import json
import sys
from typing import Annotated, Any

import typer

from worker.cli.named import MethodOption, location, printable, read_named
from worker.cli.readable import check_readable
from worker.common.errors import InvalidInputError, RooftraceError, SkipError
from worker.inputs.stac.unwrap import unwrap
from worker.pipeline import Source
from worker.settings import Settings, load_settings
from worker.storage import Access, Reader, hrefs


def inspect(
    item: Annotated[
        str, typer.Argument(help="An Item, a message or a delivery: a path, a URL, or - for stdin.")
    ],
    method: MethodOption = None,
) -> None:
    """Say what would be done with an item, as a line of JSON. No remote asset is opened."""
    settings = load_settings(method=method)
    access = Access.for_user(item, settings)
    failed = False
    for source in _sources(item, settings, access):
        try:
            if isinstance(source, RooftraceError):
                raise source
            verdict = _verdict(source, settings, access, location(item))
            failed |= verdict["verdict"] == "fail"
            print(json.dumps(verdict))
        except SkipError as skip:
            print(json.dumps(_report(skip)))
        except RooftraceError as error:
            print(printable(f"{item}: {error.reason}: {error}"), file=sys.stderr)
            failed = True
    raise typer.Exit(int(failed))


def _sources(item: str, settings: Settings, access: Access) -> list[Source | RooftraceError]:
    try:
        if not isinstance(found := read_named(item, settings, access), bytes):
            return found
        limit, base = settings.max_message_bytes, settings.base_url
        return list(
            unwrap(found, fetch=_refuse, limit=limit, location=location(item), base_url=base)
        )
    except RooftraceError as error:
        return [error]


def _refuse(href: str) -> bytes:
    detail = f"the message points to {hrefs.shown(href)}: inspect that instead"
    raise InvalidInputError("not_stac", detail)


def _verdict(
    source: Source, settings: Settings, access: Access, href: str | None
) -> dict[str, Any]:
    from worker.inputs.stac.metadata import lacks_grey, lacks_sun, read_metadata

    metadata = read_metadata(source, settings)
    sun = metadata.sunlight.sun
    report = _report(
        metadata.skip or lacks_grey(metadata, settings) or lacks_sun(metadata, settings)
    )
    if report["verdict"] == "process":
        try:
            reader = Reader(settings, access)
            note = check_readable(metadata.tiles, reader, None if source.bare else href)
            report["detail"] = note and printable(note)
        except RooftraceError as error:
            report = _report(error)
    return report | {
        "id": source.id,
        "assets": [tile.key for tile in metadata.tiles + metadata.others],
        "sun_azimuth": sun and sun.azimuth,
        "sun_elevation": sun and sun.elevation,
        "sun_source": metadata.sunlight.source,
        "shadow_azimuth": metadata.shadow_azimuth,
        "warnings": sorted(metadata.warnings),
    }


def _report(obstacle: RooftraceError | None) -> dict[str, Any]:
    return {
        "id": None,
        "verdict": "skip" if isinstance(obstacle, SkipError) else "fail" if obstacle else "process",
        "reason": obstacle and obstacle.reason,
        "detail": obstacle and printable(obstacle.detail),
        "assets": [],
        **dict.fromkeys(("sun_azimuth", "sun_elevation", "sun_source", "shadow_azimuth")),
        "warnings": [],
    }
