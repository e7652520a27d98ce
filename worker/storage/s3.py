"""S3 through boto3, with each fault laid at the right door: the item's or the store's."""

import os
from collections.abc import Iterator
from functools import lru_cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

import boto3
from boto3.exceptions import Boto3Error
from boto3.s3.transfer import TransferConfig
from botocore import UNSIGNED
from botocore import exceptions as faults
from botocore.config import Config
from urllib3.exceptions import HTTPError

from worker.errors import OutageError, RooftraceError
from worker.redact import redact
from worker.storage import hrefs
from worker.storage.blob import BODY_ATTEMPTS, BUSY, Part, denied, failed, missing

if TYPE_CHECKING:
    from mypy_boto3_s3 import S3Client

# botocore raises ValueError for a malformed endpoint, and lets some of urllib3's errors through.
_FAULTS = (faults.BotoCoreError, faults.ClientError, Boto3Error, HTTPError, ValueError)
_BROKEN_BODY = (faults.ResponseStreamingError, faults.IncompleteReadError, HTTPError)
_ABSENT = ("NoSuchKey", "NoSuchBucket", "404")
_FORBIDDEN = ("AccessDenied", "AllAccessDisabled", "InvalidObjectState", "403")
_OUR_CREDENTIALS = (
    "ExpiredToken",
    "InvalidAccessKeyId",
    "InvalidToken",
    "RequestTimeTooSkewed",
    "SignatureDoesNotMatch",
    "TokenRefreshRequired",
    "Unauthorized",
    "401",
)
_UPLOAD = TransferConfig(multipart_threshold=64 * 2**20, use_threads=False)


def client(*, anonymous: bool = False) -> "S3Client":
    """A client for the standard `AWS_*` variables and credential chain, kept between jobs."""
    variables = frozenset(item for item in os.environ.items() if item[0].startswith("AWS_"))
    return _client(anonymous, variables)


@lru_cache(maxsize=4)
def _client(anonymous: bool, variables: frozenset[tuple[str, str]]) -> "S3Client":
    config = Config(
        signature_version=UNSIGNED if anonymous else "s3v4",
        connect_timeout=5,
        read_timeout=30,
        retries={"mode": "standard", "total_max_attempts": 3},
        # Many stores that speak S3 refuse the newer trailing checksums.
        request_checksum_calculation="when_required",
        response_checksum_validation="when_required",
    )
    region = dict(variables).get("AWS_REGION") or None
    return boto3.Session().client("s3", region_name=region, config=config)


class S3Object:
    """A source object."""

    def __init__(self, href: str, *, anonymous: bool, we_pay: bool) -> None:
        self._href = href
        self._anonymous = anonymous
        bucket, self._key = hrefs.bucket_and_key(href)
        self._request: dict[str, Any] = {"Bucket": bucket}
        if we_pay and not anonymous:
            self._request["RequestPayer"] = "requester"

    def fetch(self, start: int, stop: int) -> Part:
        try:
            return self._get(self._key, start, stop)
        except _FAULTS as error:
            if _code(error) == "InvalidRange":
                return Part(b"", 0, "")
            raise self._blame(error) from None

    def _get(self, key: str, start: int, stop: int, attempts: int = BODY_ATTEMPTS) -> Part:
        reply = client(anonymous=self._anonymous).get_object(
            Key=key, Range=f"bytes={start}-{stop - 1}", **self._request
        )
        try:
            data = reply["Body"].read()
        except _BROKEN_BODY:
            # botocore retries a request, but not a body that breaks off.
            if attempts == 1:
                raise
            return self._get(key, start, stop, attempts - 1)
        size = reply.get("ContentRange", "").rpartition("/")[2]
        return Part(data, int(size) if size.isdigit() else len(data), reply.get("ETag", ""))

    def _blame(self, error: Exception) -> RooftraceError:
        if _code(error) in _ABSENT or not self._key:
            return missing(self._href)
        if _code(error) in _FORBIDDEN:
            return denied(self._href, _why(error))
        if self._is_outage(error):
            detail = f"cannot read {hrefs.shown(self._href)}: {_why(error)}"
            return OutageError("source_store", detail)
        return failed(self._href, _why(error))

    def _is_outage(self, error: Exception) -> bool:
        """Asks again, for something that no message chose: one odd key or bucket is no outage."""
        try:
            if _is_busy(error) or isinstance(error, (faults.ReadTimeoutError, *_BROKEN_BODY)):
                self._get("rooftrace-probe", 0, 1)
            else:
                client(anonymous=self._anonymous).list_buckets(MaxBuckets=1)
        except faults.ClientError as answer:
            return _is_busy(answer) or _code(answer) in _OUR_CREDENTIALS
        except _FAULTS:
            return True
        return False


def has_credentials() -> bool:
    try:
        return boto3.Session().get_credentials() is not None
    except _FAULTS:
        return False


def read_output(href: str) -> bytes | None:
    """One of our own objects, if it is there. A role that may only write sees none."""
    bucket, key = hrefs.bucket_and_key(href)
    try:
        return client().get_object(Bucket=bucket, Key=key)["Body"].read()
    except _FAULTS as error:
        if _code(error) in ("NoSuchKey", "404", *_FORBIDDEN):
            return None
        raise _output_outage(href, error) from None


def output_size(href: str) -> int | None:
    bucket, key = hrefs.bucket_and_key(href)
    try:
        return client().head_object(Bucket=bucket, Key=key)["ContentLength"]
    except _FAULTS as error:
        if _code(error) in _ABSENT:
            return None
        raise _output_outage(href, error) from None


def upload(file: Path, href: str, media_type: str) -> None:
    bucket, key = hrefs.bucket_and_key(href)
    try:
        client().upload_file(str(file), bucket, key, {"ContentType": media_type}, Config=_UPLOAD)
    except _FAULTS as error:
        raise _output_outage(href, error) from None


def list_output(prefix: str) -> Iterator[tuple[str, float]]:
    bucket, key = hrefs.bucket_and_key(prefix)
    try:
        for page in client().get_paginator("list_objects_v2").paginate(Bucket=bucket, Prefix=key):
            for entry in page.get("Contents", ()):
                yield f"s3://{bucket}/{entry['Key']}", entry["LastModified"].timestamp()
    except _FAULTS as error:
        raise _output_outage(prefix, error) from None


def delete_output(href: str) -> None:
    bucket, key = hrefs.bucket_and_key(href)
    try:
        client().delete_object(Bucket=bucket, Key=key)
    except _FAULTS as error:
        raise _output_outage(href, error) from None


def _output_outage(href: str, error: Exception) -> OutageError:
    return OutageError("output_store", f"cannot store {href}: {_why(error)}")


def _code(error: Exception) -> str:
    if isinstance(error, faults.ClientError):
        return error.response.get("Error", {}).get("Code", "")
    return ""


def _is_busy(error: Exception) -> bool:
    reply = error.response if isinstance(error, faults.ClientError) else None
    return reply is not None and reply.get("ResponseMetadata", {}).get("HTTPStatusCode") in BUSY


def _why(error: Exception) -> str:
    if isinstance(error, faults.NoCredentialsError):
        _client.cache_clear()  # a client never looks for credentials a second time
        return "there are no AWS credentials (public buckets go in ROOFTRACE_ANONYMOUS_BUCKETS)"
    return redact(str(error))
