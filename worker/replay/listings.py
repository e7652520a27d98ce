"""The files under a folder or a prefix, in an order that a cursor can name a place in."""

from collections.abc import Iterator
from dataclasses import replace

from worker.errors import OutageError, RooftraceError
from worker.replay.files import LINES, found_file
from worker.replay.records import Cursor, Record, unreadable
from worker.settings import Settings
from worker.storage import Reader

_SUFFIXES = (".json", ".geojson", ".parquet", ".geoparquet", *LINES)


def records_under(href: str, settings: Settings, cursor: Cursor) -> Iterator[Record]:
    start, inner = (cursor["key"], cursor["inner"]) if cursor else ("", None)
    for entry in Reader(settings).walk(href, start):
        if entry.key.lower().removesuffix(".gz").endswith(_SUFFIXES):
            for record in _records(entry.href, settings, inner if entry.key == start else None):
                yield replace(record, cursor={"key": entry.key, "inner": record.cursor}, share=None)


def _records(href: str, settings: Settings, cursor: Cursor) -> Iterator[Record]:
    try:
        yield from found_file(href, settings, cursor)
    except OutageError:
        raise
    except RooftraceError as fault:
        yield unreadable(href, fault)
