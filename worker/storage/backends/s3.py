"""Reads, writes and lists S3 and the stores that speak it, through boto3."""

import base64
import hashlib
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from datetime import datetime
from functools import lru_cache, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import boto3
import botocore.session
from boto3.exceptions import Boto3Error
from boto3.s3.transfer import TransferConfig
from botocore import UNSIGNED
from botocore import exceptions as faults
from botocore.config import Config
from botocore.utils import parse_timestamp
from urllib3.exceptions import HTTPError

from worker.storage import hrefs
from worker.storage.backends.store import (
    BODY_ATTEMPTS,
    BUSY,
    PROBE_KEY,
    BucketStore,
    Cause,
    Entry,
    StoreError,
    file_stamps,
)
from worker.storage.blob import ByteRange

if TYPE_CHECKING:
    from mypy_boto3_s3 import S3Client

_CONNECTIONS = 32
_FILES = {"AWS_SHARED_CREDENTIALS_FILE": "~/.aws/credentials", "AWS_CONFIG_FILE": "~/.aws/config"}
_UPLOAD = TransferConfig(multipart_threshold=64 * 2**20, use_threads=False)
_BROKEN_BODY = (faults.ResponseStreamingError, faults.IncompleteReadError, HTTPError)
# botocore raises ValueError for a malformed endpoint, and lets some of urllib3's errors through.
_FAULTS = (faults.BotoCoreError, faults.ClientError, Boto3Error, HTTPError, ValueError)

_NO_CREDENTIALS = "there are no AWS credentials (public buckets go in ROOFTRACE_ANONYMOUS_BUCKETS)"
_CODES = {
    Cause.NO_OBJECT: ("NoSuchKey", "404"),
    Cause.NO_BUCKET: ("NoSuchBucket",),
    Cause.FORBIDDEN: ("AccessDenied", "AllAccessDisabled", "InvalidObjectState", "403"),
    Cause.CREDENTIALS: (
        *("ExpiredToken", "InvalidAccessKeyId", "InvalidToken", "RequestTimeTooSkewed"),
        *("SignatureDoesNotMatch", "TokenRefreshRequired", "Unauthorized", "401"),
    ),
}


@dataclass(frozen=True, kw_only=True)
class S3Access:
    """An endpoint and its credentials. What is None comes from boto3's variables and files."""

    anonymous: bool = False
    endpoint: str | None = None
    region: str | None = None
    profile: str | None = None
    key_id: str | None = None
    secret: str | None = field(default=None, repr=False)


@dataclass(frozen=True)
class S3Store(BucketStore):
    access: S3Access
    requester_pays: bool = False
    kms_key: str | None = None

    def read(self, href: str) -> bytes:
        with _as_store_error():
            return self._get(href)[0]

    def read_range(self, href: str, start: int, stop: int) -> ByteRange:
        with _as_store_error():
            try:
                data, reply = self._get(href, Range=f"bytes={start}-{stop - 1}")
            except faults.ClientError as error:
                if _code(error) != "InvalidRange":
                    raise
                return ByteRange(b"", 0, "")
        size = reply.get("ContentRange", "").rpartition("/")[2]
        whole = int(size) if size.isdigit() else len(data)
        return ByteRange(data, whole, reply.get("ETag", ""), reply.get("ContentEncoding", ""))

    def size(self, href: str) -> int:
        with _as_store_error():
            return self._client.head_object(**self._request(href))["ContentLength"]

    def write(self, href: str, file: Path, media_type: str) -> None:
        extras = {"ContentType": media_type}
        if self.kms_key:
            extras |= {"ServerSideEncryption": "aws:kms", "SSEKMSKeyId": self.kms_key}
        bucket, key = hrefs.bucket_and_key(href)
        with _as_store_error():
            self._client.upload_file(str(file), bucket, key, extras, Config=_UPLOAD)

    def walk(self, folder: str, start: str = "") -> Iterator[Entry]:
        after = {"StartAfter": hrefs.bucket_and_key(folder)[1] + start[:-1]} if start[1:] else {}
        entries = self._list(folder, **after)
        return (each for each in entries if each.key >= start and not each.key.endswith("/"))

    def children(self, folder: str) -> Iterator[Entry]:
        return self._list(folder, Delimiter="/")

    def remove(self, folder: str) -> None:
        """Deletes each object without naming a version, which Object Lock allows."""
        for entry in self.walk(folder):
            with _as_store_error():
                self._client.delete_object(**self._request(entry.href))

    def is_down(self, href: str, error: StoreError, *, is_ours: bool) -> bool:
        try:
            with _as_store_error():
                if error.cause is Cause.BUSY:
                    self.read_range(f"s3://{hrefs.bucket_and_key(href)[0]}/{PROBE_KEY}", 0, 1)
                else:
                    self._client.list_buckets(MaxBuckets=1)
        except StoreError as answer:
            return answer.is_outage
        return False

    @property
    def _client(self) -> "S3Client":
        variables = {name: os.environ[name] for name in os.environ if name.startswith("AWS_")}
        files = (variables.get(name, usual) for name, usual in _FILES.items())
        return _client(self.access, frozenset(variables.items()), file_stamps(*files))

    def _get(self, href: str, attempts: int = BODY_ATTEMPTS, **more: Any) -> tuple[bytes, Any]:
        reply = self._client.get_object(**self._request(href), **more)
        try:
            return reply["Body"].read(), reply
        except _BROKEN_BODY:
            if attempts == 1:
                raise
            return self._get(href, attempts - 1, **more)

    def _list(self, folder: str, **more: Any) -> Iterator[Entry]:
        request = self._request(folder)
        prefix = request.pop("Key")
        with _as_store_error():
            pages = self._client.get_paginator("list_objects_v2")
            for page in pages.paginate(Prefix=prefix, **request, **more):
                for each in page.get("Contents", ()):
                    if key := each["Key"].removeprefix(prefix):
                        modified = each["LastModified"].timestamp()
                        yield Entry(key, folder + key, each["Size"], modified)
                for key in (sub["Prefix"][len(prefix) :] for sub in page.get("CommonPrefixes", ())):
                    yield Entry(key, folder + key)

    def _request(self, href: str) -> dict[str, Any]:
        bucket, key = hrefs.bucket_and_key(href)
        payer = {"RequestPayer": "requester"} if self.requester_pays else {}
        return {"Bucket": bucket, "Key": key} | payer


def has_credentials() -> bool:
    try:
        return boto3.Session().get_credentials() is not None
    except _FAULTS:
        return False


@lru_cache(maxsize=8)
def _client(access: S3Access, variables: frozenset[tuple[str, str]], files: object) -> "S3Client":
    """Makes a client, which is kept between jobs until a variable or one of `_FILES` changes."""
    profiles = botocore.session.Session(profile=access.profile)
    profiles.get_component("response_parser_factory").set_parser_defaults(timestamp_parser=_time)
    config = _config(profiles.get_scoped_config(), anonymous=access.anonymous)
    made = boto3.Session(botocore_session=profiles).client(
        "s3",
        endpoint_url=access.endpoint,
        region_name=access.region or dict(variables).get("AWS_REGION") or None,
        aws_access_key_id=access.key_id,
        aws_secret_access_key=access.secret,
        config=config,
    )
    if config.request_checksum_calculation == "when_required":  # type: ignore[attr-defined]
        for operation in ("PutObject", "UploadPart"):
            made.meta.events.register(f"before-call.s3.{operation}", _add_md5)
    return made


def _time(text: str) -> datetime:
    """Parses a time. botocore's own parser takes three quarters of the time of a listing."""
    with suppress(ValueError):
        if text.endswith("Z"):
            return datetime.fromisoformat(text)
    return parse_timestamp(text)


def _config(profile: dict[str, Any], *, anonymous: bool) -> Config:
    """Builds a client's options. Our defaults hold only where the user has not chosen."""

    def chosen(name: str, default: str) -> Any:
        return (os.environ.get(f"AWS_{name.upper()}") or profile.get(name) or default).lower()

    if not (attempts := chosen("max_attempts", "3")).isdecimal() or int(attempts) < 1:
        raise ValueError(f"AWS_MAX_ATTEMPTS must be a whole number from 1 up, not {attempts!r}")
    return Config(
        signature_version=UNSIGNED if anonymous else "s3v4",
        connect_timeout=5,
        read_timeout=30,
        max_pool_connections=_CONNECTIONS,
        retries={"mode": chosen("retry_mode", "standard"), "total_max_attempts": int(attempts)},
        # Many stores that speak S3 refuse the newer trailing checksums.
        request_checksum_calculation=chosen("request_checksum_calculation", "when_required"),
        response_checksum_validation=chosen("response_checksum_validation", "when_required"),
    )


def _add_md5(params: dict[str, Any], **_: object) -> None:
    """Adds an MD5 to a write. Object Lock needs a checksum, and all stores know this one."""
    body, digest = params["body"], hashlib.md5(usedforsecurity=False)
    start = body.tell()
    for piece in iter(partial(body.read, 2**20), b""):
        digest.update(piece)
    body.seek(start)
    params["headers"]["Content-MD5"] = base64.b64encode(digest.digest()).decode()


@contextmanager
def _as_store_error() -> Iterator[None]:
    try:
        yield
    except _FAULTS as error:
        if (cause := _cause(error)) is Cause.CREDENTIALS:
            _client.cache_clear()  # a client looks for credentials with no expiry only once
        lacks_any = isinstance(error, faults.NoCredentialsError)
        raise StoreError(cause, _NO_CREDENTIALS if lacks_any else error) from None


def _code(error: faults.ClientError) -> str:
    return error.response.get("Error", {}).get("Code", "")


def _cause(error: Exception) -> Cause:
    if isinstance(error, faults.NoCredentialsError):
        return Cause.CREDENTIALS
    if isinstance(error, Boto3Error) and isinstance(error.__context__, faults.ClientError):
        error = error.__context__  # an upload wraps the store's answer
    if not isinstance(error, faults.ClientError):
        broke_off = isinstance(error, (faults.ReadTimeoutError, *_BROKEN_BODY))
        return Cause.BUSY if broke_off else Cause.NO_ANSWER
    status = error.response.get("ResponseMetadata", {}).get("HTTPStatusCode")
    if _code(error) == "400" and error.operation_name == "HeadObject":
        return Cause.CREDENTIALS  # the answer to a HEAD has no body in which to say ExpiredToken
    known = (cause for cause, codes in _CODES.items() if _code(error) in codes)
    return next(known, Cause.BUSY if status in BUSY else Cause.OTHER)
