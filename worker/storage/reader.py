"""Opens and lists the sources of one job, on any store and inside zips."""

import os
import threading
from collections.abc import Iterator, Sequence
from contextlib import closing
from itertools import islice

from worker.common.errors import InvalidInputError, RooftraceError
from worker.settings.storage import StorageSettings
from worker.storage import hrefs
from worker.storage.access import Access
from worker.storage.allowed import allowing_prefix, is_allowed, is_wildcard
from worker.storage.backends.store import Entry
from worker.storage.blob import (
    LARGEST_DOWNLOAD,
    Blob,
    Digests,
    FileBlob,
    is_lasting,
    too_large,
    too_many,
)
from worker.storage.ranges.downloads import Downloads
from worker.storage.ranges.remote import open_remote
from worker.storage.sources import BucketSource, SourceFolder
from worker.storage.web import WebSource
from worker.storage.zip.archive import Zip

_ZIPS_KEPT_OPEN = 4


class Reader:
    """Opens only the hrefs that its `Access` allows, through one cache, and counts the bytes."""

    def __init__(
        self,
        settings: StorageSettings,
        access: Access | None = None,
        *,
        cache_bytes: int | None = None,
    ) -> None:
        """With no `access`, it opens only what a message may name."""
        self._settings = settings
        self.access = access or Access.for_message(settings)
        self._prefixes = self.access.prefixes
        cache_bytes = settings.read_cache_bytes if cache_bytes is None else cache_bytes
        self._downloads = Downloads(cache_bytes)
        self._count = _ByteCount()
        self.digests: Digests = {}
        """What is known of large local files. Add another reader's, to spare hashing them again."""
        self._zips: dict[str, Zip] = {}
        self._zips_lock = threading.Lock()

    @property
    def bytes_read(self) -> int:
        return self._count.total

    def close(self) -> None:
        """Closes the zips that it keeps open. Other blobs are closed by those who opened them."""
        while self._zips:
            self._zips.popitem()[1].close()

    def open(self, href: str, *, download_limit: int = LARGEST_DOWNLOAD) -> Blob:
        if in_zip := hrefs.zip_and_member(href):
            return self._zip(in_zip[0]).open(href, in_zip[1])
        return self._open_object(href, download_limit)

    def open_any(self, copies: Sequence[str]) -> Blob:
        """Opens the first copy of an object that is allowed and is there."""
        errors = []
        for href in sorted(copies, key=self._is_last_resort):
            try:
                return self.open(href)
            except RooftraceError as error:
                if not is_lasting(error):
                    raise  # or the same item would give one result today and another tomorrow
                errors.append(error)
        raise min(errors, key=lambda error: isinstance(error, InvalidInputError))

    def open_if_there(self, href: str, *, download_limit: int) -> Blob | None:
        """Opens a file that an asset may have beside it, or returns None if it has none."""
        try:
            return self.open(href, download_limit=download_limit)
        except RooftraceError as error:
            if is_lasting(error):
                return None
            raise

    def document(self, href: str, limit: int | None = None) -> bytes:
        """Reads the whole of a small object, such as an Item."""
        limit = limit or self._settings.max_message_bytes
        with closing(self.open(href, download_limit=limit)) as blob:
            if blob.size > limit:
                raise too_large(href, limit)
            return blob.read(0, blob.size)

    def is_folder(self, href: str) -> bool:
        """Whether it is a directory, or a prefix with objects under it and none of that name."""
        if hrefs.zip_and_member(href):
            return next(self.walk(href), None) is not None
        prefix = allowing_prefix(href, self._prefixes)
        if not hrefs.in_bucket(href):
            return hrefs.scheme(href) == "file" and os.path.isdir(hrefs.local_path(href))  # noqa: PTH112
        if not href.endswith("/") and BucketSource(href, prefix, self._settings).is_object():
            return False
        return next(self.walk(href), None) is not None

    def listing(self, folder: str, *, limit: int, recursive: bool = True) -> list[Entry]:
        """Lists a folder's files at any depth, or else its own files and subfolders, by name."""
        entries = list(islice(self._entries(folder, recursive=recursive), limit + 1))
        if len(entries) > limit:
            raise too_many(folder, limit)
        return sorted(entries, key=lambda entry: entry.key)

    def walk(self, folder: str, start: str = "") -> Iterator[Entry]:
        """Lists the files from the key `start` on, with no limit: for a user's own folder."""
        if hrefs.zip_and_member(folder):
            return (each for each in self._entries(folder, recursive=True) if each.key >= start)
        opened = SourceFolder(folder, self._prefixes, self._settings)
        return opened.walk(start, follow_all_links=True)

    def _open_object(self, href: str, download_limit: int) -> Blob:
        prefix = allowing_prefix(href, self._prefixes)
        if hrefs.scheme(href) == "file":
            return FileBlob.open(href, self._count, self.digests)
        source = (
            BucketSource(href, prefix, self._settings)
            if hrefs.in_bucket(href)
            else WebSource(href, self.access)
        )
        first = source.first(download_limit)
        return open_remote(href, first, source.fetch, self._downloads, download_limit, self._count)

    def _is_last_resort(self, href: str) -> bool:
        """Whether it is in a cloud where the user has named no bucket, and so may have no login."""
        named = [prefix for prefix in self._prefixes if not is_wildcard(prefix)]
        return hrefs.scheme(href) in ("gs", "az") and not is_allowed(href, named)

    def _entries(self, folder: str, *, recursive: bool) -> Iterator[Entry]:
        if in_zip := hrefs.zip_and_member(folder):
            archive = self._zip(in_zip[0])
            return archive.walk(in_zip[1]) if recursive else archive.children(in_zip[1])
        opened = SourceFolder(folder, self._prefixes, self._settings)
        return opened.walk() if recursive else opened.children()

    def _zip(self, href: str) -> Zip:
        """Opens a zip, and keeps it open, since many of its members are looked for."""
        with self._zips_lock:
            archive = self._zips.pop(href, None)
            archive = archive or Zip(self._open_object(href, LARGEST_DOWNLOAD), self._downloads)
            self._zips = dict([*self._zips.items(), (href, archive)][-_ZIPS_KEPT_OPEN:])
            return archive


class _ByteCount:
    def __init__(self) -> None:
        self.total, self._lock = 0, threading.Lock()

    def __call__(self, length: int) -> None:
        with self._lock:
            self.total += length
