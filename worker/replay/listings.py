"""A folder or a prefix: first its Items, and then the imagery that none of them names."""

from collections.abc import Iterator
from contextlib import closing
from dataclasses import replace
from functools import partial

from worker.common.errors import OutageError, RooftraceError
from worker.replay import imagery, report
from worker.replay.asset_index import AssetIndex
from worker.replay.files import LINES, records_if_stac
from worker.replay.records import Cursor, Fetcher, Record, Records, unreadable

_SUFFIXES = (".json", ".geojson", ".parquet", ".geoparquet", *LINES)


def records_under(href: str, fetcher: Fetcher, cursor: Cursor) -> Records:
    items = partial(_items, href, fetcher)
    if cursor is None or "key" in cursor:
        yield from items(cursor)
        cursor = None
    with closing(AssetIndex(href, items, fetcher)) as assets:
        yield from imagery.records_under(href, fetcher, cursor, assets.has)
    if assets.matches:
        report(f"{assets.matches} scenes were left to the Items that name their files.")
    if (example := next(fetcher.reader().walk(href), None)) is None:
        return "the folder is empty"
    kinds = "Item, Maxar or DIMAP 2 product, or GeoTIFF, JPEG 2000 or NITF scene"
    return f"the folder holds no {kinds}, but only files such as {example.key}"


def _items(href: str, fetcher: Fetcher, cursor: Cursor = None) -> Iterator[Record]:
    """In name order, so that a cursor can name a file and a place in it."""
    start, inner = (cursor["key"], cursor["inner"]) if cursor else ("", None)
    for entry in fetcher.reader().walk(href, start):
        if entry.key.lower().removesuffix(".gz").endswith(_SUFFIXES):
            for record in _records(entry.href, fetcher, inner if entry.key == start else None):
                yield replace(record, cursor={"key": entry.key, "inner": record.cursor}, share=None)


def _records(href: str, fetcher: Fetcher, cursor: Cursor) -> Iterator[Record]:
    try:
        yield from records_if_stac(href, fetcher, cursor)
    except OutageError:
        raise
    except RooftraceError as fault:
        yield unreadable(href, fault)
