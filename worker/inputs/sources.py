"""Finds the scenes in a Kafka message, or in whatever a user names: a path, a URL or an Item."""

import json
import os
import re
import sys
from collections.abc import Iterable, Iterator
from contextlib import closing
from dataclasses import replace
from itertools import islice

from worker.common.errors import InvalidInputError, RooftraceError
from worker.common.fields import Json
from worker.common.file_types import HEAD_BYTES
from worker.common.text import printable
from worker.inputs.deliveries import first_fault, scenes_at
from worker.inputs.deliveries.bands import repeated_bands
from worker.inputs.deliveries.headers import read_header
from worker.inputs.deliveries.names import is_raster
from worker.inputs.stac.source import Source, SourceOrError, bare_raster
from worker.inputs.stac.unwrap import more_pages_warning, refuse_other_kind, unwrap
from worker.settings.storage import StorageSettings
from worker.storage import Access, Reader, hrefs
from worker.storage.access import STANDARD_INPUT

_IMAGE_NAME = re.compile(r"(?i)\.(vrt|png|jpe?g|img)$")
_DOCUMENT_NAME = re.compile(r"(?i)json(\.gz)?$")


def find_sources(
    given: object, settings: StorageSettings, *, follow_pointers: bool = True
) -> Iterator[SourceOrError]:
    """Yields the scenes of anything that `detect` takes. Each may open what its user may.

    `given` is the path or URL of Items, a delivery, a folder or a raster; `-` for standard input;
    or an Item as a dict or a `pystac.Item`. No RooftraceError is raised: it is yielded.
    """
    try:
        if not isinstance(given, str | os.PathLike):
            item, href = _item_and_href(given)
            access, here = Access.for_user(href or "item.json", settings), hrefs.absolute(".") + "/"
            message = json.dumps(item).encode()
            yield from sources_in(message, settings, access, base=href, folder=here)
            return
        named = os.fspath(given)
        access, href = Access.for_user(named, settings), location_of(named)
        found = _read_path(named, Reader(settings, access), settings.max_message_bytes)
        if isinstance(found, bytes):
            yield from sources_in(found, settings, access, base=href, follow=follow_pointers)
        else:
            yield from _with_access(found, access)
    except RooftraceError as error:
        yield error


def find_all_sources(
    names: Iterable[str], settings: StorageSettings
) -> Iterator[tuple[str, SourceOrError]]:
    """Yields what `find_sources` finds under each name, with that name.

    An acquisition comes once, although `delivery/*` names each of its files.
    """
    seen: set[bytes] = set()
    names = list(names)
    other_bands = _other_bands(names, settings)
    for name in names:
        if name in other_bands:
            _warn(name, "it is passed over, as one more band of another file that was named")
            continue
        for source in find_sources(name, settings):
            if isinstance(source, Source) and source.bare:
                if (identity := source.to_json()) in seen:
                    continue
                seen.add(identity)
            yield name, source


def find_one_source(given: object, settings: StorageSettings) -> Source:
    """Returns the only scene that `find_sources` finds, or raises its error."""
    found = list(islice(find_sources(given, settings), 2))
    if len(found) != 1:
        detail = "detect takes one Item or scene: call it for each in turn"
        raise InvalidInputError("not_one_item", detail)
    if isinstance(found[0], RooftraceError):
        raise found[0]
    return found[0]


def sources_in(
    message: bytes,
    settings: StorageSettings,
    access: Access | None = None,
    *,
    base: str | None = None,
    folder: str | None = None,
    follow: bool = True,
) -> Iterator[SourceOrError]:
    """Yields every Item in a message. An error of the whole message is raised.

    `base` is where the message itself was read from, if anywhere. Without that, a self link or
    ROOFTRACE_BASE_URL, relative hrefs start at `folder`. Unless `follow`, pointers are refused.
    """
    reader = Reader(settings, access)
    found = unwrap(
        message,
        fetch=reader.document if follow else _refuse_pointer,
        scenes=lambda href: scenes_at(href, reader) if follow else None,
        limit=settings.max_message_bytes,
        location=base,
        base_url=settings.base_url or folder,
    )
    return _with_access(found, access)


def _other_bands(names: list[str], settings: StorageSettings) -> set[str]:
    """Returns the names of rasters that are only other bands of one that is named too."""
    try:
        rasters = {hrefs.absolute(name): name for name in names if is_raster(hrefs.name(name))}
        repeated = repeated_bands(
            ([href] for href in rasters),
            lambda href: read_header(href, Reader(settings, Access.for_user(href, settings))),
        )
    except RooftraceError:  # each name will give its own error
        return set()
    return {rasters[href] for href in repeated}


def _read_path(named: str, reader: Reader, limit: int) -> bytes | list[SourceOrError]:
    """Returns the scenes at a path or URL if it is imagery, and else its bytes as a message."""
    href = location_of(named)
    if href and (scenes := scenes_at(href, reader)) is not None:
        if is_raster(hrefs.name(href)) and (fault := first_fault(scenes, href, reader)):
            _warn(named, f"it is searched alone, as a plain raster: {fault}")
            return [bare_raster(href)]
        return scenes
    if href and _holds_raster(href, reader):
        return [bare_raster(href)]
    message = reader.document(href) if href else sys.stdin.buffer.read(limit + 1)
    if warning := more_pages_warning(message, limit):
        _warn(named, warning)
    return message


def location_of(named: str) -> str | None:
    """Returns the absolute href of a path or URL, or None for standard input."""
    return None if named == STANDARD_INPUT else hrefs.absolute(named)


def _refuse_pointer(href: str) -> bytes:
    detail = f"the message points to {hrefs.shown(href)}: inspect that instead"
    raise InvalidInputError("not_stac", detail)


def _with_access(found: Iterable[SourceOrError], access: Access | None) -> Iterator[SourceOrError]:
    return (replace(each, access=access) if isinstance(each, Source) else each for each in found)


def _item_and_href(item: object) -> tuple[Json, str | None]:
    import pystac  # it is slow to import, and only the Python API comes here

    if isinstance(item, pystac.Item):
        return item.to_dict(transform_hrefs=False), item.get_self_href()
    if isinstance(item, dict):
        return item, None
    raise TypeError(f"source must be a path, a URL or a STAC Item, not {type(item).__name__}")


def _holds_raster(href: str, reader: Reader) -> bool:
    """Tells a raster that is not named like one by its first bytes."""
    from worker.raster.formats import identify  # a worker's main process never loads GDAL

    name = hrefs.name(href)
    if _IMAGE_NAME.search(name) or _DOCUMENT_NAME.search(name):
        return bool(_IMAGE_NAME.search(name))
    with closing(reader.open(href)) as blob:
        if not (is_known := identify(blob) is not None):
            refuse_other_kind(blob.read(0, HEAD_BYTES), href)  # or a large one is only "too large"
        return is_known


def _warn(named: str, warning: str) -> None:
    print(printable(f"{hrefs.shown(named)}: warning: {warning}", escape=True), file=sys.stderr)
