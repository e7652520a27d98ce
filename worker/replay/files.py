"""Reads the records of one file: an Item, a collection, lines of JSON, or stac-geoparquet."""

import gzip
import io
import json
import re
import zlib
from collections.abc import Iterator
from contextlib import closing, suppress
from dataclasses import replace
from functools import partial
from typing import IO, Any

from worker.common.errors import InvalidInputError, RooftraceError, SkipError
from worker.common.fields import listed, mapping
from worker.inputs.stac import decode, unwrap
from worker.replay.records import Cursor, Fetcher, Record, Records, resumed
from worker.storage import Blob, hrefs
from worker.storage.blob import BlobStream

LINES = (".ndjson", ".jsonl", ".geojsonl")
LARGEST_DOCUMENT = 2**30
_HEAD_BYTES = 2**20
_DOCUMENT_START = re.compile(r"\s*(\[(?!.*\]\s*\n\s*\[)|\{[ \t]*\n)")
_DAMAGED_GZIP = (EOFError, zlib.error, gzip.BadGzipFile)


class ArchiveFile:
    """An archive's file. Its faults are raised as `worker.common.errors` types."""

    def __init__(self, href: str, fetcher: Fetcher) -> None:
        self.href, self._fetcher = href, fetcher
        reader = fetcher.reader(cache_bytes=0)  # it is read once
        self._blob = fetcher.retry(lambda: reader.open(href))
        self._folder = hrefs.join(href, ".").rstrip("/") + "/"

    def close(self) -> None:
        self._blob.close()

    def document(self) -> Any:
        """Read all of its JSON, or give None if it is to be read as a stream."""
        if self._is_parquet():
            return None
        if not self._is_lines():
            return self._whole()
        with suppress(InvalidInputError):  # then only its first line is damaged
            return self._whole() if self._starts_like_a_document() else None
        return None

    def records(self, document: Any, cursor: Cursor) -> Records:
        read = partial(self._entries, document)
        if document is None:
            read = partial(self._rows if self._is_parquet() else self._lines)
        for record, reached in resumed(read, lambda record: record.message or b"", cursor):
            yield replace(record, cursor=reached)
        return "the file holds no Item"

    def _whole(self) -> Any:
        if self._blob.size > LARGEST_DOCUMENT:
            raise InvalidInputError("too_large", "it is too large: use newline-delimited JSON")
        return decode.read_json(self._raw().read(), LARGEST_DOCUMENT)

    def _entries(self, document: Any) -> Iterator[Record]:
        entries = document if isinstance(document, list) else mapping(document).get("features")
        if not isinstance(entries, list):
            message = json.dumps(document).encode()
            yield Record(label=hrefs.shown(self.href), message=message, location=self.href, share=1)
            return
        for number, entry in enumerate(entries, 1):
            yield self._part(f"entry {number}", json.dumps(entry).encode(), number / len(entries))

    def _rows(self) -> Iterator[Record]:
        from worker.replay.geoparquet import items_in  # pyarrow is slow to import

        for number, (item, share) in enumerate(items_in(self._raw()), 1):
            yield self._part(f"row {number}", item, share)

    def _lines(self) -> Iterator[Record]:
        raw, limit = self._raw(), self._fetcher.settings.max_message_bytes
        try:
            text = _as_text(raw)
            for number, line in enumerate(iter(partial(text.readline, limit + 1), ""), 1):
                record = self._part(f"line {number}", _as_bytes(line), raw.tell() / self._blob.size)
                if len(line) > limit:
                    while line and not line.endswith("\n"):
                        line = text.readline(limit)
                    yield replace(record, message=None, fault=_too_long())
                elif line.strip():
                    yield record
        except (*_DAMAGED_GZIP, UnicodeError) as error:
            raise InvalidInputError("not_json", f"the rest of it is damaged: {error}") from None

    def _part(self, place: str, message: bytes, share: float) -> Record:
        label = f"{hrefs.shown(self.href)} {place}"
        return Record(label=label, message=message, folder=self._folder, share=share)

    def _raw(self) -> IO[bytes]:
        return io.BufferedReader(_RetryingStream(self._blob, self._fetcher), 2**16)

    def _is_parquet(self) -> bool:
        return self._raw().read(4) == b"PAR1"

    def _starts_like_a_document(self) -> bool:
        """Whether it opens an array or an indented object, whatever its name says."""
        try:
            return bool(_DOCUMENT_START.match(_as_text(self._raw()).read(_HEAD_BYTES)))
        except (*_DAMAGED_GZIP, UnicodeError):
            return False

    def _is_lines(self) -> bool:
        """Whether its name says so, or more follows a first line that is a whole object."""
        if hrefs.name(self.href).lower().removesuffix(".gz").endswith(LINES):
            return True
        try:
            first, _, rest = _as_text(self._raw()).read(_HEAD_BYTES).partition("\n")
            return bool(rest.strip()) and isinstance(json.loads(first), dict)
        except (*_DAMAGED_GZIP, ValueError, RecursionError):
            return False


def records_if_stac(href: str, fetcher: Fetcher, cursor: Cursor) -> Iterator[Record]:
    """Yield the records of a file in a folder, or raise SkipError if it holds no Item."""
    with closing(ArchiveFile(href, fetcher)) as file:
        document = file.document()
        if document is not None and not _holds_items(document):
            raise SkipError("not_an_item", "it holds no STAC Item")
        yield from file.records(document, cursor)


def _holds_items(document: Any) -> bool:
    entries = listed(mapping(document).get("features", document))
    stac = any(unwrap.is_stac(entry) or "stac_version" in mapping(entry) for entry in entries)
    return stac or unwrap.is_item(mapping(document))


def _too_long() -> RooftraceError:
    return InvalidInputError("too_large", "the line is over ROOFTRACE_MAX_MESSAGE_BYTES")


def _as_text(raw: IO[bytes]) -> IO[str]:
    """Unpack and decode a stream. Invalid bytes survive, so that only their own line is bad."""
    packed = raw.read(2) == b"\x1f\x8b"
    raw.seek(0)
    data: Any = gzip.GzipFile(fileobj=raw, mode="rb") if packed else raw
    encoding = json.detect_encoding(data.read(4))
    data.seek(0)
    return io.TextIOWrapper(data, encoding, errors="surrogateescape")


def _as_bytes(line: str) -> bytes:
    return line.rstrip("\n").encode(errors="surrogateescape")


class _RetryingStream(BlobStream):
    def __init__(self, blob: Blob, fetcher: Fetcher) -> None:
        super().__init__(blob)
        self._fetcher = fetcher

    def _read(self, start: int, stop: int) -> bytes:
        return self._fetcher.retry(partial(self._blob.read, start, stop))
