"""The files that a folder's Items name, so that none is also replayed as a plain raster."""

import sqlite3
from collections.abc import Callable, Iterator
from urllib.parse import unquote

from worker.common.fields import mapping, text
from worker.inputs.stac.source import Source
from worker.replay.records import Fetcher, Record
from worker.storage import hrefs


class AssetIndex:
    """It reads the Items when it is first asked, and spills to a scratch file as it grows."""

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
        """An Item may name its raster by a copy elsewhere, such as its address on the web."""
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
    """One spelling for each file."""
    if hrefs.in_bucket(href):
        return f"{hrefs.scheme(href)}:{href.partition(':')[2]}"
    return unquote(href.partition("?")[0]) if hrefs.on_web(href) else hrefs.local_path(href)


def _tail(href: str) -> str:
    """Its name and that of its folder."""
    return "/".join(href.split("/")[-2:])


def _as_bytes(key: str) -> bytes:
    return key.encode(errors="backslashreplace")
