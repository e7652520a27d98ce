"""What a user names on the command line, and the options that several commands share."""

import re
import sys
from collections.abc import Iterator
from contextlib import closing
from typing import Annotated

import typer

from worker.errors import RooftraceError
from worker.pipeline import Source, sources_in
from worker.raster.formats import identify
from worker.redact import redact
from worker.settings import Settings
from worker.settings.pipeline import MethodName
from worker.stac.source import bare_raster
from worker.storage import Reader, hrefs
from worker.storage.allowed import ANYWHERE

STANDARD_INPUT = "-"

MethodOption = Annotated[
    MethodName | None, typer.Option(help="The detector.", show_default="ROOFTRACE_METHOD, or fused")
]
MinConfidenceOption = Annotated[
    float | None,
    typer.Option(min=0, max=1, help="Drop footprints below it.", show_default="the method's own"),
]

_IMAGE_NAME = re.compile(r"(?i)\.(tiff?|jp2|j2k|ntf|nitf|vrt|png|jpe?g|img)$")
_DOCUMENT_NAME = re.compile(r"(?i)json(\.gz)?$")


def trusting(settings: Settings, named: str) -> Settings:
    """Users may open what they name, and what that names. A remote item still gets no local file.

    Where ROOFTRACE_ALLOWED_PREFIXES is set it holds, widened by the folder of what was named.
    """
    href = hrefs.absolute(named)
    if "allowed_prefixes" in settings.model_fields_set:
        folder = hrefs.folder_url(href)
        prefixes = (*settings.allowed_prefixes, *([] if named == STANDARD_INPUT else [folder]))
    else:
        prefixes = tuple(
            each for each in ANYWHERE if hrefs.scheme(href) == "file" or each != "file://"
        )
    return settings.model_copy(update={"allowed_prefixes": prefixes})


def sources_named(named: str, settings: Settings) -> Iterator[Source | RooftraceError]:
    """The items in a file, at a URL or on standard input. A bare raster counts as one."""
    try:
        href, reader = hrefs.absolute(named), Reader(settings)
        if named == STANDARD_INPUT:
            yield from sources_in(sys.stdin.buffer.read(settings.max_message_bytes + 1), settings)
        elif _is_raster(href, reader):
            yield bare_raster(href)
        else:
            yield from sources_in(reader.document(href), settings, base=href)
    except RooftraceError as error:
        yield error


def printable(text: str) -> str:
    """Text from an item, made safe for a terminal."""
    return "".join(each if each.isprintable() else ascii(each)[1:-1] for each in redact(text))


def _is_raster(href: str, reader: Reader) -> bool:
    name = hrefs.name(href)
    if _IMAGE_NAME.search(name) or _DOCUMENT_NAME.search(name):
        return bool(_IMAGE_NAME.search(name))
    with closing(reader.open(href)) as blob:
        return identify(blob) is not None
