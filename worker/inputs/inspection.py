"""Says what would be done with an Item, from its metadata and without the network."""

from collections.abc import Iterator
from contextlib import closing

from worker.common.errors import MissingAssetError, RooftraceError, SkipError
from worker.common.fields import Json
from worker.common.text import printable
from worker.inputs.sources import find_sources, location_of
from worker.inputs.stac.assets import Asset
from worker.inputs.stac.metadata import lacks_grey, lacks_sun, read_metadata
from worker.inputs.stac.source import Source
from worker.raster.formats import checked_format
from worker.settings.pipeline import PipelineSettings
from worker.settings.storage import NEEDS_CLOUDS, has_clouds
from worker.storage import Reader, hrefs
from worker.storage.allowed import allowing_prefix


def inspect_path(named: str, settings: PipelineSettings) -> Iterator[Json | RooftraceError]:
    """Yields a report on each scene at a path or URL, or the error of one that is unreadable."""
    for source in find_sources(named, settings, follow_pointers=False):
        try:
            if isinstance(source, RooftraceError):
                raise source
            yield _report(source, settings, None if source.bare else location_of(named))
        except RooftraceError as error:
            yield _verdict(error) if isinstance(error, SkipError) else error


def _report(source: Source, settings: PipelineSettings, href: str | None) -> Json:
    metadata, reader = read_metadata(source, settings), Reader(settings, source.access)
    sun = metadata.sunlight.sun
    obstacle = metadata.skip or lacks_grey(metadata, settings) or lacks_sun(metadata, settings)
    try:
        verdict = _verdict(obstacle, None if obstacle else _check(metadata.tiles, reader, href))
    except RooftraceError as error:
        verdict = _verdict(error)
    return verdict | {
        "id": source.id,
        "assets": [tile.key for tile in metadata.tiles + metadata.others],
        "sun_azimuth": sun and sun.azimuth,
        "sun_elevation": sun and sun.elevation,
        "sun_source": metadata.sunlight.source,
        "shadow_azimuth": metadata.shadow_azimuth,
        "warnings": sorted(metadata.warnings),
    }


def _verdict(obstacle: RooftraceError | None, note: str | None = None) -> Json:
    """Returns a report that says only whether the scene would be processed, and why not."""
    detail = obstacle.detail if obstacle else note
    return {
        "id": None,
        "verdict": "skip" if isinstance(obstacle, SkipError) else "fail" if obstacle else "process",
        "reason": obstacle and obstacle.reason,
        "detail": detail and printable(detail, escape=True),
        "assets": [],
        **dict.fromkeys(("sun_azimuth", "sun_elevation", "sun_source", "shadow_azimuth")),
        "warnings": [],
    }


def _check(tiles: list[Asset], reader: Reader, item_href: str | None) -> str | None:
    """Raises for a tile of which no copy can be read.

    An Item is often inspected before its assets are fetched. So for one that is missing from the
    Item's own folder, only a note is returned.
    """
    note = None
    for tile in tiles:
        faults = [_why_unreadable(href, reader) for href in tile.copies]
        if not (fault := faults[0]) or not all(faults):
            continue
        is_beside = item_href and tile.copies[0].startswith(hrefs.beside(item_href, ""))
        if not (is_beside and isinstance(fault, MissingAssetError)):
            raise fault
        note = note or f"{fault.detail}, and must be there before the item is processed"
    return note


def _why_unreadable(href: str, reader: Reader) -> RooftraceError | None:
    try:
        allowing_prefix(href, reader.access.prefixes)
        if hrefs.scheme(href) == "file":
            with closing(reader.open(href)) as blob:
                checked_format(blob)
    except RooftraceError as error:
        return error
    if hrefs.scheme(href) in ("gs", "az") and not has_clouds():
        return RooftraceError("href_not_allowed", f"{hrefs.shown(href)} {NEEDS_CLOUDS}")
    return None
