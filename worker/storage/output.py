"""Reads and writes the output, where results go. Any fault there is an outage, and no item's."""

import hashlib
import logging
import re
import tempfile
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import TypeVar

from worker.common.errors import OutageError
from worker.common.resources import scratch_fault
from worker.settings.storage import StorageSettings
from worker.storage import hrefs
from worker.storage.allowed import refused
from worker.storage.backends import connect
from worker.storage.backends.disk import DiskStore
from worker.storage.backends.store import Cause, Store, StoreError
from worker.storage.blob import LARGEST_DOWNLOAD, Blob, FileBlob, missing
from worker.storage.ranges.downloads import Downloads
from worker.storage.ranges.remote import open_remote

T = TypeVar("T")

LARGE_MESSAGES = "_large-messages"

_warned_of_leftovers: set[str] = set()


class ListingDeniedError(OutageError):
    """This role may not list the output. Waiting will not mend it, so a worker must go on."""


class Output:
    """A folder, on a disk or in a bucket. An object appears in it whole or not at all.

    A role needs only the right to write: it then finds nothing stored, and removes nothing.
    Without `settings`, the output's own endpoint and credentials come from the environment.
    """

    def __init__(self, url: str, settings: StorageSettings | None = None) -> None:
        self._url, self._bucket = folder_href(url), None
        if hrefs.in_bucket(self._url):
            self._bucket = connect.output_store(self._url, settings or StorageSettings())
        self._store: Store = self._bucket or DiskStore(lambda folder: not folder.is_symlink())

    def href(self, key: str) -> str:
        return f"{self._url}/{key}"

    def get(self, key: str) -> bytes | None:
        return self._if_there(self._store.read, key)

    def size(self, key: str) -> int | None:
        return self._if_there(self._store.size, key)

    def open(self, key: str) -> Blob:
        """Opens an object for reading by range. Unlike `get`, it raises if there is none."""
        if self._bucket is None:
            return FileBlob.open(self.href(key), lambda _: None)
        href = self.href(key)
        first = _ask(self._bucket.first, href, LARGEST_DOWNLOAD)
        fetch = partial(_ask, self._bucket.read_range, href)
        return open_remote(href, first, fetch, Downloads(), LARGEST_DOWNLOAD)

    def put(self, key: str, file: Path, media_type: str) -> None:
        try:
            self._store.write(self.href(key), file, media_type)
        except StoreError as error:
            raise _outage("store", self.href(key), error) from None

    def put_bytes(
        self, key: str, body: bytes, media_type: str = "application/octet-stream"
    ) -> None:
        try:
            with tempfile.NamedTemporaryFile() as file:
                file.write(body)
                file.flush()
                self.put(key, Path(file.name), media_type)
        except OSError as error:
            raise OutageError("output_store", scratch_fault(error)) from None

    def listing(self, folder: str) -> Iterator[tuple[str, float]]:
        """Yields the key and the time of last change of each object under a folder, or under ""."""
        prefix = _prefix(folder)
        try:
            for entry in self._store.walk(self.href(prefix)):
                yield prefix + entry.key, entry.modified
        except StoreError as error:
            kind = ListingDeniedError if error.cause is Cause.FORBIDDEN else OutageError
            raise kind("output_store", f"cannot list {self.href(prefix)}: {error}") from None

    def remove(self, folder: str) -> None:
        """Removes a folder and all in it. If it cannot, it only warns: no result is at stake."""
        if not (prefix := _prefix(folder)):
            raise ValueError("the whole output is never removed")
        try:
            self._store.remove(self.href(prefix))
        except StoreError as error:
            self._warn_of_leftovers(self.href(prefix), error)
        if self._bucket is None and "/" in folder.strip("/"):
            with suppress(OSError):  # as in a bucket, a folder ends with its last object
                Path(self.href(folder)).parent.rmdir()

    def _if_there(self, ask: Callable[[str], T], key: str) -> T | None:
        """Returns None for a missing object, which is "forbidden" to a role that may not list."""
        try:
            return ask(self.href(key))
        except StoreError as error:
            if error.cause is Cause.NO_OBJECT or (self._bucket and error.cause is Cause.FORBIDDEN):
                return None
            raise _outage("read", self.href(key), error) from None

    def _warn_of_leftovers(self, href: str, error: StoreError) -> None:
        """Logs what could not be removed. A refusal is logged once, as each scene would get it."""
        if self._url not in _warned_of_leftovers:
            advice = "let this role list and delete there, or have a lifecycle rule expire it"
            logging.getLogger(__name__).warning("%s is left behind (%s): %s", href, error, advice)
        if error.cause is Cause.FORBIDDEN:
            _warned_of_leftovers.add(self._url)


def keep_large_message(output: Output, message: bytes) -> str:
    """Stores a message that is too large for the broker under its digest, and returns its href."""
    key = f"{LARGE_MESSAGES}/{hashlib.sha256(message).hexdigest()}"
    output.put_bytes(key, message)
    return output.href(key)


def is_large_message(href: str, output_url: str | None) -> bool:
    """Whether `keep_large_message` stored it. No other source gets the output's credentials."""
    return bool(output_url and href.startswith(f"{folder_href(output_url)}/{LARGE_MESSAGES}/"))


def folder_href(url: str) -> str:
    """The output's href as results state it: a plain path, or a URL with `s3` for `s3a`."""
    url = hrefs.absolute(url)
    href = re.sub("^s3a:", "s3:", url) if hrefs.in_bucket(url) else hrefs.local_path(url)
    return href.rstrip("/")


def _prefix(folder: str) -> str:
    return f"{folder.strip('/')}/".lstrip("/")


def _ask(read: Callable[..., T], href: str, *numbers: int) -> T:
    """Reads part of an object that must be there."""
    try:
        return read(href, *numbers)
    except StoreError as error:
        if error.cause is Cause.BAD_KEY:
            raise refused(href, str(error)) from None
        absent = error.cause is Cause.NO_OBJECT
        raise missing(href) if absent else _outage("read", href, error) from None


def _outage(verb: str, href: str, error: StoreError) -> OutageError:
    return OutageError("output_store", f"cannot {verb} {href}: {error}")
