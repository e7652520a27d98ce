"""S3, and stores that speak it, through boto3."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import boto3
from boto3.s3.transfer import TransferConfig
from botocore.exceptions import ClientError

from worker.storage import hrefs
from worker.storage.blob import BODY_ATTEMPTS, ByteRange
from worker.storage.s3_client import Connection, client
from worker.storage.s3_errors import BROKEN_BODY, FAULTS, as_store_error, code
from worker.storage.store import PROBE_KEY, Cause, Entry, StoreError

_UPLOAD = TransferConfig(multipart_threshold=64 * 2**20, use_threads=False)


@dataclass(frozen=True)
class S3Store:
    connection: Connection
    requester_pays: bool = False
    kms_key: str | None = None

    def read(self, href: str) -> bytes:
        with as_store_error():
            return self._get(href)[0]

    def read_range(self, href: str, start: int, stop: int) -> ByteRange:
        with as_store_error():
            try:
                data, reply = self._get(href, Range=f"bytes={start}-{stop - 1}")
            except ClientError as error:
                if code(error) != "InvalidRange":
                    raise
                return ByteRange(b"", 0, "")
        size = reply.get("ContentRange", "").rpartition("/")[2]
        return ByteRange(data, int(size) if size.isdigit() else len(data), reply.get("ETag", ""))

    def size(self, href: str) -> int:
        with as_store_error():
            return client(self.connection).head_object(**self._request(href))["ContentLength"]

    def write(self, href: str, file: Path, media_type: str) -> None:
        extras = {"ContentType": media_type}
        if self.kms_key:
            extras |= {"ServerSideEncryption": "aws:kms", "SSEKMSKeyId": self.kms_key}
        bucket, key = hrefs.bucket_and_key(href)
        with as_store_error():
            client(self.connection).upload_file(str(file), bucket, key, extras, Config=_UPLOAD)

    def walk(self, folder: str, start: str = "") -> Iterator[Entry]:
        after = {"StartAfter": hrefs.bucket_and_key(folder)[1] + start[:-1]} if start[1:] else {}
        entries = self._list(folder, **after)
        return (each for each in entries if each.key >= start and not each.key.endswith("/"))

    def children(self, folder: str) -> Iterator[Entry]:
        return self._list(folder, Delimiter="/")

    def remove(self, folder: str) -> None:
        """No version is named, so Object Lock allows it, and keeps the bytes until they expire."""
        for entry in self.walk(folder):
            with as_store_error():
                client(self.connection).delete_object(**self._request(entry.href))

    def is_down(self, href: str, error: StoreError, *, is_ours: bool) -> bool:
        try:
            with as_store_error():
                if error.cause is Cause.BUSY:
                    self.read_range(f"s3://{hrefs.bucket_and_key(href)[0]}/{PROBE_KEY}", 0, 1)
                else:
                    client(self.connection).list_buckets(MaxBuckets=1)
        except StoreError as answer:
            return answer.cause in (Cause.BUSY, Cause.CREDENTIALS, Cause.NO_ANSWER)
        return False

    def _get(self, href: str, attempts: int = BODY_ATTEMPTS, **more: Any) -> tuple[bytes, Any]:
        reply = client(self.connection).get_object(**self._request(href), **more)
        try:
            return reply["Body"].read(), reply
        except BROKEN_BODY:
            # botocore retries a request, but not a body that breaks off.
            if attempts == 1:
                raise
            return self._get(href, attempts - 1, **more)

    def _list(self, folder: str, **more: Any) -> Iterator[Entry]:
        request = self._request(folder)
        prefix = request.pop("Key")
        with as_store_error():
            pages = client(self.connection).get_paginator("list_objects_v2")
            for page in pages.paginate(Prefix=prefix, **request, **more):
                for each in page.get("Contents", ()):
                    if key := each["Key"].removeprefix(prefix):
                        yield Entry(
                            key, folder + key, each["Size"], each["LastModified"].timestamp()
                        )
                for key in (sub["Prefix"][len(prefix) :] for sub in page.get("CommonPrefixes", ())):
                    yield Entry(key, folder + key)

    def _request(self, href: str) -> dict[str, Any]:
        bucket, key = hrefs.bucket_and_key(href)
        payer = {"RequestPayer": "requester"} if self.requester_pays else {}
        return {"Bucket": bucket, "Key": key} | payer


def has_credentials() -> bool:
    try:
        return boto3.Session().get_credentials() is not None
    except FAULTS:
        return False
