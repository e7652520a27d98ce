"""What a user names on the command line, and the options that several commands share."""

import re
import sys
from collections.abc import Iterator
from contextlib import closing
from dataclasses import replace
from typing import Annotated

import typer

from worker.common.errors import RooftraceError
from worker.common.file_types import HEAD_BYTES
from worker.common.text import redact
from worker.inputs.deliveries import first_fault, scenes_at
from worker.inputs.deliveries.names import is_raster
from worker.inputs.stac.paging import more_pages_warning
from worker.inputs.stac.source import bare_raster
from worker.inputs.stac.unwrap import refuse_other_kind
from worker.pipeline import Source, sources_in
from worker.raster.formats import identify
from worker.settings import Settings
from worker.settings.pipeline import MethodName
from worker.storage import Access, Reader, hrefs
from worker.storage.access import STANDARD_INPUT

MethodOption = Annotated[
    MethodName | None, typer.Option(help="The detector.", show_default="ROOFTRACE_METHOD, or fused")
]
MinConfidenceOption = Annotated[
    float | None,
    typer.Option(min=0, max=1, help="Drop footprints below it.", show_default="the method's own"),
]

_IMAGE_NAME = re.compile(r"(?i)\.(vrt|png|jpe?g|img)$")
_DOCUMENT_NAME = re.compile(r"(?i)json(\.gz)?$")


def sources_named(named: str, settings: Settings) -> Iterator[Source | RooftraceError]:
    """The items in a delivery, in a file, at a URL or on standard input."""
    try:
        access = Access.for_user(named, settings)
        found = read_named(named, settings, access)
        if isinstance(found, bytes):
            yield from sources_in(found, settings, access, base=location(named))
        else:
            for each in found:
                yield replace(each, access=access) if isinstance(each, Source) else each
    except RooftraceError as error:
        yield error


def read_named(
    named: str, settings: Settings, access: Access
) -> bytes | list[Source | RooftraceError]:
    """A message, or the scenes of imagery that has no STAC."""
    href, reader = location(named), Reader(settings, access)
    if href and (scenes := scenes_at(href, reader)) is not None:
        if is_raster(hrefs.name(href)) and (fault := first_fault(scenes, href, reader)):
            _warn(named, f"it is searched alone, as a plain raster: {fault}")
            return [bare_raster(href)]
        return scenes
    if href and _is_raster(href, reader):
        return [bare_raster(href)]
    limit = settings.max_message_bytes
    message = reader.document(href) if href else sys.stdin.buffer.read(limit + 1)
    if warning := more_pages_warning(message, limit):
        _warn(named, warning)
    return message


def _warn(named: str, warning: str) -> None:
    print(printable(f"{hrefs.shown(named)}: warning: {warning}"), file=sys.stderr)


def location(named: str) -> str | None:
    return None if named == STANDARD_INPUT else hrefs.absolute(named)


def printable(text: str) -> str:
    """Text from an item, made safe for a terminal."""
    return "".join(each if each.isprintable() else ascii(each)[1:-1] for each in redact(text))


def _is_raster(href: str, reader: Reader) -> bool:
    name = hrefs.name(href)
    if _IMAGE_NAME.search(name) or _DOCUMENT_NAME.search(name):
        return bool(_IMAGE_NAME.search(name))
    with closing(reader.open(href)) as blob:
        if not (is_known := identify(blob) is not None):
            refuse_other_kind(blob.read(0, HEAD_BYTES), href)  # or a large one is only "too large"
        return is_known
