"""Reads a folder or a prefix: first its Items, and then the imagery that none of them names."""

import sqlite3
from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import replace
from functools import partial
from urllib.parse import unquote

from worker.common.errors import OutageError, RooftraceError
from worker.common.fields import mapping, text
from worker.inputs.stac.source import Source
from worker.replay import imagery, report
from worker.replay.files import LINES, records_if_stac
from worker.replay.records import Cursor, Fetcher, Record, Records, unreadable
from worker.storage import hrefs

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
    """Yield the Items in name order, so that a cursor can name a file and a place in it."""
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


class AssetIndex:
    """The files that a folder's Items name, so that none is also replayed as a plain raster.

    It reads the Items when it is first asked, and spills to a scratch file as it grows.
    """

    def __init__(
        self, folder: str, items: Callable[[], Iterator[Record]], fetcher: Fetcher
    ) -> None:
        self._folder, self._items, self._fetcher = _plain(folder), items, fetcher
        self._names: sqlite3.Connection | None = None
        self.matches = 0

    def has(self, scene: Source) -> bool:
        self._names = names = self._names or self._build()
        keys = [_as_bytes(key) for href in _asset_hrefs(scene) for key in (href, _tail(href))]
        query = "SELECT 1 FROM names WHERE key = ?"
        is_named = any(names.execute(query, [key]).fetchone() for key in keys)
        self.matches += is_named
        return is_named

    def close(self) -> None:
        if self._names:
            self._names.close()

    def _build(self) -> sqlite3.Connection:
        names = sqlite3.connect("")
        names.execute("CREATE TABLE names (key BLOB PRIMARY KEY) WITHOUT ROWID")
        keys = ([_as_bytes(key)] for record in self._items() for key in self._keys(record))
        names.executemany("INSERT OR IGNORE INTO names VALUES (?)", keys)
        return names

    def _keys(self, record: Record) -> Iterator[str]:
        """Yield the names that an Item's files may have here. It may name a copy on the web."""
        beside = record.folder or hrefs.beside(record.location or "", "")
        sources = (each for each in record.entries(self._fetcher) if isinstance(each, Source))
        for href in (href for source in sources for href in _asset_hrefs(source)):
            yield href
            if not href.startswith(f"{self._folder.rstrip('/')}/"):
                yield from (_tail(href), _plain(beside) + href.rpartition("/")[2])


def _asset_hrefs(source: Source) -> Iterator[str]:
    for asset in source.assets.values():
        for copy in (asset, *mapping(asset.get("alternate")).values()):
            yield _plain(text(mapping(copy).get("href")))


def _plain(href: str) -> str:
    """Normalise an href, so that each file has one spelling."""
    if hrefs.in_bucket(href):
        return f"{hrefs.scheme(href)}:{href.partition(':')[2]}"
    return unquote(href.partition("?")[0]) if hrefs.on_web(href) else hrefs.local_path(href)


def _tail(href: str) -> str:
    """Give a file's name and that of its folder."""
    return "/".join(href.split("/")[-2:])


def _as_bytes(key: str) -> bytes:
    return key.encode(errors="backslashreplace")
