"""The files under a folder or a prefix, in an order that a cursor can name a place in."""

from collections.abc import Iterator
from dataclasses import replace

from worker.errors import OutageError, RooftraceError
from worker.replay.files import LINES, records_if_stac
from worker.replay.records import Cursor, Record, Records, unreadable
from worker.settings import Settings
from worker.storage import Reader

_SUFFIXES = (".json", ".geojson", ".parquet", ".geoparquet", *LINES)


def records_under(href: str, settings: Settings, cursor: Cursor) -> Records:
    start, inner = (cursor["key"], cursor["inner"]) if cursor else ("", None)
    why_empty = "the folder is empty"
    for entry in Reader(settings).walk(href, start):
        why_empty = f"no file in it holds an Item: {entry.key}, for one, does not"
        if entry.key.lower().removesuffix(".gz").endswith(_SUFFIXES):
            for record in _records(entry.href, settings, inner if entry.key == start else None):
                yield replace(record, cursor={"key": entry.key, "inner": record.cursor}, share=None)
    return why_empty


def _records(href: str, settings: Settings, cursor: Cursor) -> Iterator[Record]:
    try:
        yield from records_if_stac(href, settings, cursor)
    except OutageError:
        raise
    except RooftraceError as fault:
        yield unreadable(href, fault)
