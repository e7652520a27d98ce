"""Reads, writes and lists Google Cloud Storage and Azure Blob Storage, through obstore."""

import os
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from datetime import timedelta
from functools import lru_cache
from itertools import islice
from pathlib import Path
from typing import Any

from obstore.exceptions import BaseError, GenericError
from obstore.store import AzureStore, GCSStore

from worker import __version__
from worker.storage import hrefs
from worker.storage.backends.store import (
    BUSY,
    PROBE_KEY,
    BucketStore,
    Cause,
    Entry,
    StoreError,
    top_level,
)
from worker.storage.blob import ByteRange, too_many

_ENDPOINTS = {"gs": ("GOOGLE_BASE_URL",), "az": ("AZURE_STORAGE_ENDPOINT", "AZURE_ENDPOINT")}
_OPTIONS = {"read_timeout": "30s", "timeout": "5m", "user_agent": f"rooftrace/{__version__}"}
# As for S3: three tries, after which the worker decides. obstore would go on for minutes.
_RETRIES: Any = {"max_retries": 2, "retry_timeout": timedelta(minutes=2)}
_STATUS = re.compile(r"(?:non-2xx status |\()code: (\d{3})")
_UPLOAD_PIECE_BYTES = 16 * 2**20
_MOST_SCANNED = 100_000
_SAS_VARIABLES = ("AZURE_STORAGE_SAS_TOKEN", "AZURE_STORAGE_SAS_KEY")


class CloudStore(BucketStore):
    """A store whose `config` wins over the standard `GOOGLE_*` and `AZURE_*` variables."""

    def __init__(self, config: Mapping[str, Any]) -> None:
        self._config = config

    def read(self, href: str) -> bytes:
        with _as_store_error():
            return bytes(self._client(href).get(_key(href)).bytes())

    def read_range(self, href: str, start: int, stop: int) -> ByteRange:
        with _as_store_error():
            try:
                reply = self._client(href).get(_key(href), options={"range": (start, stop)})
            except GenericError as error:
                if "status code: 416" not in str(error):
                    raise
                return ByteRange(b"", 0, "")
            facts, encoding = reply.meta, reply.attributes.get("Content-Encoding", "")
            return ByteRange(bytes(reply.bytes()), facts["size"], facts["e_tag"] or "", encoding)

    def size(self, href: str) -> int:
        with _as_store_error():
            return self._client(href).head(_key(href))["size"]

    def write(self, href: str, file: Path, media_type: str) -> None:
        pieces: Any = {"chunk_size": _UPLOAD_PIECE_BYTES, "max_concurrency": 2}
        with _as_store_error():
            attributes = {"Content-Type": media_type}
            self._client(href).put(_key(href), file, attributes=attributes, **pieces)

    def walk(self, folder: str, start: str = "") -> Iterator[Entry]:
        """Lists from `start` on, whether the account sorts whole keys or folder by folder."""
        for entry in self._list(folder):
            if entry.key >= start or entry.key.split("/") >= start.split("/"):
                yield entry

    def children(self, folder: str) -> Iterator[Entry]:
        """Lists one level from a walk, since obstore's own way holds all of it in memory."""
        entries = self._list(folder)
        yield from top_level(islice(entries, _MOST_SCANNED), lambda key: folder + key)
        if next(entries, None):
            raise too_many(folder, _MOST_SCANNED)

    def remove(self, folder: str) -> None:
        for entry in self._list(folder):
            try:
                with _as_store_error():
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
            return answer.is_outage
        return False

    def _may_be_out_of_reach(self, href: str, error: StoreError) -> bool:
        """Whether our credentials may be sound, but for another Azure account or container."""
        has_sas = hrefs.scheme(href) == "az" and any(map(os.environ.get, _SAS_VARIABLES))
        return _in_other_account(href) or (has_sas and error.cause is Cause.CREDENTIALS)

    def _list(self, folder: str) -> Iterator[Entry]:
        prefix = _key(folder)
        with _as_store_error():
            for page in self._client(folder).list(prefix or None, chunk_size=1000):
                for each in (each for each in page if each["path"].startswith(prefix)):
                    key = each["path"].removeprefix(prefix)
                    yield Entry(key, folder + key, each["size"], each["last_modified"].timestamp())

    def _client(self, href: str) -> GCSStore | AzureStore:
        if _in_other_account(href) and endpoint("az", {}) and "endpoint" not in self._config:
            # The endpoint would win, and a container of the same name be taken for this one.
            why = "AZURE_STORAGE_ENDPOINT is set, and AZURE_STORAGE_ACCOUNT_NAME is not its account"
            raise StoreError(Cause.FORBIDDEN, why)
        bucket, account = hrefs.container_and_account(href)
        config = {**self._config, "account_name": account} if account else self._config
        variables = (each for each in os.environ.items() if re.match("GOOGLE_|AZURE_", each[0]))
        settings = frozenset(config.items())
        return _client(hrefs.scheme(href), bucket, settings, self._login(), frozenset(variables))

    def _login(self) -> Any:
        """A source of tokens, which obstore is given if its `replaces_own` is true."""
        return None


def _in_other_account(href: str) -> bool:
    account = hrefs.container_and_account(href)[1]
    return account not in (None, os.environ.get("AZURE_STORAGE_ACCOUNT_NAME"))


def _key(href: str) -> str:
    return hrefs.bucket_and_key(href)[1]


def endpoint(kind: str, config: Mapping[str, Any]) -> str:
    """The endpoint that the user has set, or "" for the cloud's own."""
    own = (config.get("base_url"), config.get("endpoint"))
    return next(filter(None, (*own, *map(os.environ.get, _ENDPOINTS[kind]))), "")


@lru_cache(maxsize=32)
def _client(
    kind: str, bucket: str, settings: frozenset[tuple[str, Any]], login: Any, variables: object
) -> GCSStore | AzureStore:
    """Makes a client, which is kept with its token until the login or a variable changes."""
    config: Any = dict(settings)
    options: Any = _OPTIONS | {"allow_http": endpoint(kind, config).startswith("http://")}
    made = GCSStore if kind == "gs" else AzureStore
    tokens: Any = {"credential_provider": login} if login and login.replaces_own else {}
    return made(bucket, config=config, client_options=options, retry_config=_RETRIES, **tokens)


@contextmanager
def _as_store_error() -> Iterator[None]:
    try:
        yield
    except (BaseError, OSError, ValueError) as error:
        raise store_error(str(error).partition("\n\nDebug source")[0]) from None


def store_error(message: str) -> StoreError:
    return StoreError(_cause(message), _brief(message))


def _brief(text: str) -> str:
    """Cuts obstore's message down to the store's own answer."""
    if answer := _STATUS.search(text):
        step = "the login failed: " if "token request" in text else ""
        text = f"{step}HTTP {text[answer.start(1) :]}"
    return " ".join(re.sub(r"<[^<>]*>|(RequestId|Time):[\w:.-]+", " ", text).split())[:500]


def _cause(text: str) -> Cause:
    """Reads the cause from obstore's message, since few of its faults have a type of their own."""
    status = int(found[1]) if (found := _STATUS.search(text)) else None
    if status == 401 or re.search("token request|failed to authenticate|the login failed", text):
        return Cause.CREDENTIALS
    if status == 404:
        no_bucket = re.search("<Code>(NoSuchBucket|ContainerNotFound)<", text)
        return Cause.NO_BUCKET if no_bucket else Cause.NO_OBJECT
    if status is None and re.search("empty path segment|illegal character sequence", text):
        return Cause.BAD_KEY
    if status is None and re.search("(?i)non-partial response|Header missing from response", text):
        return Cause.NO_RANGES
    if status is None:
        return Cause.NO_ANSWER
    return Cause.FORBIDDEN if status == 403 else Cause.BUSY if status in BUSY else Cause.OTHER
