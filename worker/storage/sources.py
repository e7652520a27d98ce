"""Reads and lists sources in buckets and on disks, and blames each fault on item or store."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import IO

from worker.common.errors import InvalidInputError, MissingAssetError, OutageError, RooftraceError
from worker.settings.storage import StorageSettings
from worker.storage import hrefs
from worker.storage.allowed import allowing_prefix, is_allowed, is_wildcard, refused
from worker.storage.backends import connect
from worker.storage.backends.disk import DiskStore
from worker.storage.backends.store import Cause, Entry, StoreError
from worker.storage.blob import ByteRange, denied, failed, missing
from worker.storage.output import is_large_message


class BucketSource:
    """An object or a folder in a bucket, and the prefix that allows it."""

    def __init__(self, href: str, prefix: str, settings: StorageSettings) -> None:
        self._href, self._prefix, self._settings = href, prefix, settings
        in_output = is_large_message(href, settings.output_url)
        self._store = (connect.output_store if in_output else connect.source_store)(href, settings)

    def first(self, download_limit: int) -> ByteRange | IO[bytes]:
        with self._blamed():
            return self._store.first(self._object(), download_limit)

    def fetch(self, start: int, stop: int) -> ByteRange:
        with self._blamed():
            return self._store.read_range(self._href, start, stop)

    def is_object(self) -> bool:
        """Whether it is an object with content. Azure keeps each folder as an empty object."""
        with suppress(MissingAssetError), self._blamed():
            try:
                return self._store.read_range(self._object(), 0, 1).size > 0
            except StoreError as error:
                if error.cause is Cause.NO_RANGES:
                    return True
                raise
        return False

    def walk(self, start: str = "") -> Iterator[Entry]:
        with self._blamed():
            yield from self._store.walk(self._href, start)

    def children(self) -> Iterator[Entry]:
        with self._blamed():
            yield from self._store.children(self._href)

    def _object(self) -> str:
        if not hrefs.bucket_and_key(self._href)[1]:
            raise missing(self._href)
        return self._href

    @contextmanager
    def _blamed(self) -> Iterator[None]:
        try:
            yield
        except StoreError as error:
            raise self._blame(error) from None

    def _blame(self, error: StoreError) -> RooftraceError:
        if error.cause in (Cause.NO_OBJECT, Cause.NO_BUCKET):
            return missing(self._href)
        if error.cause is Cause.BAD_KEY:
            return refused(self._href, str(error))
        if error.cause is Cause.FORBIDDEN:
            return denied(self._href, error)
        if error.cause is Cause.CREDENTIALS and (why := self._why_not_public()):
            return denied(self._href, why)
        if self._store.is_down(self._href, error, is_ours=not is_wildcard(self._prefix)):
            return OutageError("source_store", f"cannot read {hrefs.shown(self._href)}: {error}")
        return failed(self._href, error)

    def _why_not_public(self) -> str | None:
        """Explains a refusal to a worker of public buckets, which must not wait for credentials."""
        if connect.is_anonymous(self._href, self._settings):
            return "it is not public"
        if self._settings.anonymous_buckets and hrefs.scheme(self._href) == "s3":
            from worker.storage.backends.s3 import has_credentials

            return None if has_credentials() else "it is not an anonymous bucket"
        return None


class SourceFolder:
    """Lists a folder on a disk or in a bucket. A folder that is not there is empty."""

    def __init__(self, href: str, prefixes: Sequence[str], settings: StorageSettings) -> None:
        prefix = allowing_prefix(href, prefixes)
        if hrefs.on_web(href):
            why = "a web server cannot list a folder, so name a file in it"
            raise InvalidInputError("not_a_file", f"cannot list {hrefs.shown(href)}: {why}")
        in_bucket, self._prefixes = hrefs.in_bucket(href), prefixes
        self._href = (href if in_bucket else hrefs.local_path(href)).rstrip("/") + "/"
        self._bucket = BucketSource(self._href, prefix, settings) if in_bucket else None

    def walk(self, start: str = "", *, follow_all_links: bool = False) -> Iterator[Entry]:
        disk = DiskStore() if follow_all_links else self._guarded_disk()
        with self._blamed():
            yield from self._bucket.walk(start) if self._bucket else disk.walk(self._href, start)

    def children(self) -> Iterator[Entry]:
        disk = self._guarded_disk()
        with self._blamed():
            yield from self._bucket.children() if self._bucket else disk.children(self._href)

    def _guarded_disk(self) -> DiskStore:
        return DiskStore(lambda folder: is_allowed(str(folder), self._prefixes))

    @contextmanager
    def _blamed(self) -> Iterator[None]:
        try:
            with suppress(MissingAssetError):
                yield
        except StoreError as error:
            blame = denied if error.cause is Cause.FORBIDDEN else failed
            raise blame(self._href, error) from None
