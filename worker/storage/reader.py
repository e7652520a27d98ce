"""What one job reads: only allowed hrefs, through one cache, with the bytes counted."""

import os
import threading
from collections.abc import Sequence
from contextlib import closing
from fnmatch import fnmatchcase

from worker.errors import InvalidInputError, OutageError, RooftraceError
from worker.settings.pipeline import PipelineSettings
from worker.storage import hrefs
from worker.storage.allowed import ANYWHERE, allowing_prefix
from worker.storage.blob import (
    CHUNK_BYTES,
    Blob,
    ChunkCache,
    FileBlob,
    Part,
    RemoteBlob,
    denied,
    is_lasting,
    too_large,
)
from worker.storage.web import WebObject

_LARGEST_DOWNLOAD = 20 * 2**30


class Reader:
    def __init__(self, settings: PipelineSettings, *, trusted: bool = False) -> None:
        """`trusted` is for hrefs that come from the settings and not from a message."""
        self.bytes_read = 0
        self._settings = settings
        self._prefixes = ANYWHERE if trusted else settings.allowed_prefixes
        self._cache = ChunkCache()
        self._lock = threading.Lock()

    def open(self, href: str, *, download_limit: int = _LARGEST_DOWNLOAD) -> Blob:
        allowing_prefix(href, self._prefixes)
        match hrefs.scheme(href):
            case "file":
                return FileBlob.open(href, self._count)
            case "s3":
                return self._open_s3(href)
        remote = WebObject(href, self._prefixes)
        first = remote.first(download_limit)
        if isinstance(first, Part):
            return RemoteBlob(href, first, remote.fetch, self._cache, self._count)
        return FileBlob(href, first, self._count)

    def open_any(self, copies: Sequence[str]) -> Blob:
        """The first copy of an object that is allowed and is there."""
        errors = []
        for href in copies:
            try:
                return self.open(href)
            except RooftraceError as error:
                if not is_lasting(error):
                    raise  # or the same item would give one result today and another tomorrow
                errors.append(error)
        raise min(errors, key=lambda error: isinstance(error, InvalidInputError))

    def open_if_there(self, href: str, *, download_limit: int) -> Blob | None:
        """A file that an asset may or may not have beside it."""
        try:
            return self.open(href, download_limit=download_limit)
        except RooftraceError as error:
            if is_lasting(error):
                return None
            raise

    def document(self, href: str) -> bytes:
        """The whole of a small object, such as an Item."""
        limit = self._settings.max_message_bytes
        with closing(self.open(href, download_limit=limit)) as blob:
            if blob.size > limit:
                raise too_large(href, limit)
            return blob.read(0, blob.size)

    def _open_s3(self, href: str) -> Blob:
        from worker.storage import s3  # boto3 is slow to import, and files do not need it

        anonymous, we_pay = bucket_terms(hrefs.bucket_and_key(href)[0], self._settings)
        remote = s3.S3Object(href, anonymous=anonymous, we_pay=we_pay)
        try:
            first = remote.fetch(0, CHUNK_BYTES)
        except OutageError:
            # A worker that lives on public buckets would wait for credentials for ever.
            if self._settings.anonymous_buckets and not anonymous and not s3.has_credentials():
                raise denied(href, "it is not an anonymous bucket") from None
            raise
        return RemoteBlob(href, first, remote.fetch, self._cache, self._count)

    def _count(self, length: int) -> None:
        with self._lock:
            self.bytes_read += length


def bucket_terms(bucket: str, settings: PipelineSettings) -> tuple[bool, bool]:
    """Whether a bucket is read without credentials, and whether we pay for the transfer."""
    unsigned = _set("AWS_NO_SIGN_REQUEST", "yes", "true", "on", "1")
    we_pay = _set("AWS_REQUEST_PAYER", "requester")
    return (
        unsigned or _listed(bucket, settings.anonymous_buckets),
        we_pay or _listed(bucket, settings.requester_pays_buckets),
    )


def _listed(bucket: str, patterns: tuple[str, ...]) -> bool:
    return any(fnmatchcase(bucket, pattern) for pattern in patterns)


def _set(variable: str, *values: str) -> bool:
    """GDAL's users already have these two variables, so they hold here too."""
    return os.environ.get(variable, "").lower() in values
