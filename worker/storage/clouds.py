"""Google Cloud Storage and Azure Blob Storage, through obstore."""

import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from obstore.exceptions import GenericError
from obstore.store import AzureStore, GCSStore

from worker.storage import hrefs
from worker.storage.blob import ByteRange, too_many
from worker.storage.cloud_client import as_store_error, client, endpoint
from worker.storage.store import PROBE_KEY, Cause, Entry, StoreError

_UPLOAD_PIECE_BYTES = 16 * 2**20
_MOST_SCANNED = 100_000
_SAS_VARIABLES = ("AZURE_STORAGE_SAS_TOKEN", "AZURE_STORAGE_SAS_KEY")


class CloudStore:
    def __init__(self, config: Mapping[str, Any]) -> None:
        self._config = config

    def read(self, href: str) -> bytes:
        with as_store_error():
            return bytes(self._client(href).get(_key(href)).bytes())

    def read_range(self, href: str, start: int, stop: int) -> ByteRange:
        with as_store_error():
            try:
                reply = self._client(href).get(_key(href), options={"range": (start, stop)})
            except GenericError as error:
                if "status code: 416" not in str(error):
                    raise
                return ByteRange(b"", 0, "")
            facts = reply.meta
            return ByteRange(bytes(reply.bytes()), facts["size"], facts["e_tag"] or "")

    def size(self, href: str) -> int:
        with as_store_error():
            return self._client(href).head(_key(href))["size"]

    def write(self, href: str, file: Path, media_type: str) -> None:
        pieces: Any = {"chunk_size": _UPLOAD_PIECE_BYTES, "max_concurrency": 2}
        with as_store_error():
            attributes = {"Content-Type": media_type}
            self._client(href).put(_key(href), file, attributes=attributes, **pieces)

    def walk(self, folder: str, start: str = "") -> Iterator[Entry]:
        """Azure sorts by whole keys or folder by folder, as the account has it. Both are met."""
        for entry in self._list(folder):
            if entry.key >= start or entry.key.split("/") >= start.split("/"):
                yield entry

    def children(self, folder: str) -> Iterator[Entry]:
        """obstore's own listing of one level holds all of it in memory, however large it is."""
        subfolders = set()
        for scanned, entry in enumerate(self._list(folder)):
            name, slash, _ = entry.key.partition("/")
            if scanned == _MOST_SCANNED:
                raise too_many(folder, _MOST_SCANNED)
            if not slash:
                yield entry
            elif name not in subfolders:
                subfolders.add(name)
                yield Entry(f"{name}/", f"{folder}{name}/")

    def remove(self, folder: str) -> None:
        for entry in self._list(folder):
            try:
                with as_store_error():
                    self._client(folder).delete(_key(entry.href))
            except StoreError as error:
                if error.cause is not Cause.NO_OBJECT:  # another worker may be removing it too
                    raise

    def is_down(self, href: str, error: StoreError, *, is_ours: bool) -> bool:
        if not is_ours and self._may_be_out_of_reach(href, error):
            return False
        try:
            self.read_range(f"{hrefs.bucket_url(href)}/{PROBE_KEY}", 0, 1)
        except StoreError as answer:
            return answer.cause in (Cause.BUSY, Cause.CREDENTIALS, Cause.NO_ANSWER)
        return False

    def _may_be_out_of_reach(self, href: str, error: StoreError) -> bool:
        """Azure calls sound credentials wrong, where they are another account's or container's."""
        has_sas = hrefs.scheme(href) == "az" and any(map(os.environ.get, _SAS_VARIABLES))
        return _in_other_account(href) or (has_sas and error.cause is Cause.CREDENTIALS)

    def _list(self, folder: str) -> Iterator[Entry]:
        prefix = _key(folder)
        with as_store_error():
            for page in self._client(folder).list(prefix or None, chunk_size=1000):
                for each in (each for each in page if each["path"].startswith(prefix)):
                    key = each["path"].removeprefix(prefix)
                    yield Entry(key, folder + key, each["size"], each["last_modified"].timestamp())

    def _client(self, href: str) -> GCSStore | AzureStore:
        if _in_other_account(href) and endpoint("az", {}) and "endpoint" not in self._config:
            # The endpoint would win, and a container of the same name be taken for this one.
            why = "AZURE_STORAGE_ENDPOINT is set, and AZURE_STORAGE_ACCOUNT_NAME is not its account"
            raise StoreError(Cause.FORBIDDEN, why)
        return client(href, self._config)


def _in_other_account(href: str) -> bool:
    account = hrefs.container_and_account(href)[1]
    return account not in (None, os.environ.get("AZURE_STORAGE_ACCOUNT_NAME"))


def _key(href: str) -> str:
    return hrefs.bucket_and_key(href)[1]
