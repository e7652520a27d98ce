"""The STAC Items in a folder, which know more of their rasters than the rasters do."""

from collections.abc import Iterator

from worker.common.errors import RooftraceError
from worker.inputs.stac import decode, envelopes
from worker.inputs.stac.source import Source
from worker.inputs.stac.unwrap import unwrap
from worker.storage import Entry, Reader
from worker.storage.blob import is_lasting

_LARGEST_BYTES = 2**22


def items_among(files: list[Entry], reader: Reader) -> Iterator[Source | RooftraceError]:
    """Other JSON is passed over, and so are our own results, which may be stored in the folder."""
    for file in files:
        if file.key.lower().endswith(".json") and file.size <= _LARGEST_BYTES:
            try:
                yield from _items(file.href, reader)
            except RooftraceError as error:
                if not is_lasting(error):
                    raise
                yield error


def _items(href: str, reader: Reader) -> Iterator[Source | RooftraceError]:
    data = reader.document(href)
    if b"rooftrace:format_version" not in data and _is_stac(data):
        yield from unwrap(data, fetch=reader.document, limit=_LARGEST_BYTES, location=href)


def _is_stac(data: bytes) -> bool:
    try:
        return envelopes.is_stac(decode.parse(decode.as_text(data)))
    except RooftraceError:
        return b'"stac_version"' in data  # a damaged Item is reported
