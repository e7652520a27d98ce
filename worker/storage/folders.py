"""The files under a source folder or prefix."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress

from worker.common.errors import InvalidInputError, MissingAssetError
from worker.settings.storage import StorageSettings
from worker.storage import hrefs
from worker.storage.allowed import allowing_prefix, is_allowed
from worker.storage.blob import denied, failed
from worker.storage.bucket import BucketSource
from worker.storage.disk import DiskStore
from worker.storage.store import Cause, Entry, StoreError


class Folder:
    """One that is not there is empty, as a prefix is."""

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
            raise (denied if error.cause is Cause.FORBIDDEN else failed)(
                self._href, error
            ) from None
