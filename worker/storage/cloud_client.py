"""obstore's clients for Google Cloud Storage and Azure, and its errors as `StoreError`."""

import os
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from datetime import timedelta
from functools import lru_cache
from typing import Any

from obstore.exceptions import BaseError
from obstore.store import AzureStore, GCSStore

from worker import __version__
from worker.storage import hrefs
from worker.storage.blob import BUSY
from worker.storage.store import Cause, StoreError

_ENDPOINTS = {"gs": ("GOOGLE_BASE_URL",), "az": ("AZURE_STORAGE_ENDPOINT", "AZURE_ENDPOINT")}
_OPTIONS = {"read_timeout": "30s", "timeout": "5m", "user_agent": f"rooftrace/{__version__}"}
# As for S3: three tries, after which the worker decides. obstore would go on for minutes.
_RETRIES: Any = {"max_retries": 2, "retry_timeout": timedelta(minutes=2)}
_STATUS = re.compile(r"(?:non-2xx status |\()code: (\d{3})")


def client(href: str, config: Mapping[str, Any]) -> GCSStore | AzureStore:
    """For an href's bucket. `config` wins over the standard `GOOGLE_*` and `AZURE_*` variables."""
    bucket, account = hrefs.container_and_account(href)
    config = {**config, "account_name": account} if account else config
    variables = (item for item in os.environ.items() if item[0].startswith(("GOOGLE_", "AZURE_")))
    return _client(hrefs.scheme(href), bucket, frozenset(config.items()), frozenset(variables))


def endpoint(kind: str, config: Mapping[str, Any]) -> str:
    """The one that the user has set, if any."""
    own = (config.get("base_url"), config.get("endpoint"))
    return next(filter(None, (*own, *map(os.environ.get, _ENDPOINTS[kind]))), "")


@lru_cache(maxsize=32)
def _client(
    kind: str, bucket: str, settings: frozenset[tuple[str, Any]], variables: object
) -> GCSStore | AzureStore:
    """It is kept between jobs, with its token, for as long as the variables stay the same."""
    config: Any = dict(settings)
    options: Any = _OPTIONS | {"allow_http": endpoint(kind, config).startswith("http://")}
    made = GCSStore if kind == "gs" else AzureStore
    return made(bucket, config=config, client_options=options, retry_config=_RETRIES)


@contextmanager
def as_store_error() -> Iterator[None]:
    try:
        yield
    except (BaseError, OSError, ValueError) as error:
        text = str(error).partition("\n\nDebug source")[0]
        raise StoreError(_cause(text), _brief(text)) from None


def _brief(text: str) -> str:
    """The store's own answer, without the requests that obstore names before it."""
    if answer := _STATUS.search(text):
        step = "the login failed: " if "token request" in text else ""
        text = f"{step}HTTP {text[answer.start(1) :]}"
    return " ".join(re.sub(r"<[^<>]*>|(RequestId|Time):[\w:.-]+", " ", text).split())[:500]


def _cause(text: str) -> Cause:
    """obstore has a type for few faults, and none for those of a listing. Its text has them all."""
    status = int(found[1]) if (found := _STATUS.search(text)) else None
    if status == 401 or re.search("token request|failed to authenticate", text):
        return Cause.CREDENTIALS
    if status == 404:
        no_bucket = re.search("<Code>(NoSuchBucket|ContainerNotFound)<", text)
        return Cause.NO_BUCKET if no_bucket else Cause.NO_OBJECT
    if status is None:
        return Cause.NO_ANSWER
    return Cause.FORBIDDEN if status == 403 else Cause.BUSY if status in BUSY else Cause.OTHER
