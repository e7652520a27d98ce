"""A source in a bucket, with each fault put down to the item or to the store."""

from collections.abc import Iterator
from contextlib import contextmanager

from worker.common.errors import MissingAssetError, OutageError, RooftraceError
from worker.settings.storage import StorageSettings
from worker.storage import connect, hrefs
from worker.storage.allowed import is_wildcard
from worker.storage.blob import ByteRange, denied, failed, missing
from worker.storage.large_messages import is_large_message
from worker.storage.store import Cause, Entry, StoreError


class BucketSource:
    """An object or a folder, which `prefix` allows."""

    def __init__(self, href: str, prefix: str, settings: StorageSettings) -> None:
        self._href, self._prefix, self._settings = href, prefix, settings
        in_output = is_large_message(href, settings.output_url)
        self._store = (connect.output_store if in_output else connect.source_store)(href, settings)

    def fetch(self, start: int, stop: int) -> ByteRange:
        if not hrefs.bucket_and_key(self._href)[1]:
            raise missing(self._href)
        with self._blamed():
            return self._store.read_range(self._href, start, stop)

    def is_object(self) -> bool:
        """Not if it has no bytes: Azure keeps each folder as an empty object of that name."""
        try:
            return self.fetch(0, 1).size > 0
        except MissingAssetError:
            return False

    def walk(self, start: str = "") -> Iterator[Entry]:
        with self._blamed():
            yield from self._store.walk(self._href, start)

    def children(self) -> Iterator[Entry]:
        with self._blamed():
            yield from self._store.children(self._href)

    @contextmanager
    def _blamed(self) -> Iterator[None]:
        try:
            yield
        except StoreError as error:
            raise self._blame(error) from None

    def _blame(self, error: StoreError) -> RooftraceError:
        if error.cause in (Cause.NO_OBJECT, Cause.NO_BUCKET):
            return missing(self._href)
        if error.cause is Cause.FORBIDDEN:
            return denied(self._href, error)
        if error.cause is Cause.CREDENTIALS and (why := self._has_no_credentials_by_design()):
            return denied(self._href, why)
        if self._store.is_down(self._href, error, is_ours=not is_wildcard(self._prefix)):
            return OutageError("source_store", f"cannot read {hrefs.shown(self._href)}: {error}")
        return failed(self._href, error)

    def _has_no_credentials_by_design(self) -> str | None:
        """A worker that lives on public buckets would wait for credentials for ever."""
        if connect.is_anonymous(self._href, self._settings):
            return "it is not public"
        if self._settings.anonymous_buckets and hrefs.scheme(self._href) == "s3":
            from worker.storage.s3 import has_credentials

            return None if has_credentials() else "it is not an anonymous bucket"
        return None
