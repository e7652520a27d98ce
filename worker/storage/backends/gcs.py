"""Google Cloud Storage, with plain requests and google-auth for what obstore cannot do.

obstore cannot log in by workload identity federation, list a folder in which one key has an empty
part, or read an object that Google unpacks as it sends it (`Content-Encoding: gzip`).
"""

# google-auth has few annotations.
# mypy: allow-untyped-calls

import json
import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from functools import lru_cache
from pathlib import Path
from typing import IO, Any
from urllib.parse import quote, urlencode
from xml.etree import ElementTree

import urllib3
from urllib3.exceptions import HTTPError

from worker.common.fields import Json, mapping
from worker.storage import hrefs
from worker.storage.access import Access
from worker.storage.backends.clouds import CloudStore, endpoint, store_error
from worker.storage.backends.http import RETRIES, Client, Request, explain_fault
from worker.storage.backends.store import Cause, Entry, StoreError, file_stamps
from worker.storage.blob import CHUNK_BYTES, ByteRange, spool

_SCOPE = "https://www.googleapis.com/auth/cloud-platform"
_LOGINS_OF_OBSTORE = (None, "service_account", "authorized_user")
_LARGEST_DOCUMENT = 2**30
_NEXT = "continuation-token"


class GoogleStore(CloudStore):
    def read(self, href: str) -> bytes:
        with _unless(Cause.NO_RANGES):
            return super().read(href)
        with self._download(href, _LARGEST_DOCUMENT) as file:
            file.seek(0)
            return file.read()

    def first(self, href: str, download_limit: int) -> ByteRange | IO[bytes]:
        with _unless(Cause.NO_RANGES):
            return super().first(href, download_limit)
        return self._download(href, download_limit)

    def size(self, href: str) -> int:
        with _unless(Cause.NO_RANGES):
            return super().size(href)
        return len(self.read(href))

    def _download(self, href: str, limit: int) -> IO[bytes]:
        with self._get(href, "/" + quote(hrefs.bucket_and_key(href)[1])) as reply:
            return spool(reply.stream(CHUNK_BYTES), href, limit)

    def _list(self, folder: str) -> Iterator[Entry]:
        last = ""
        with _unless(Cause.BAD_KEY):
            for entry in super()._list(folder):
                last = entry.key
                yield entry
            return
        yield from (entry for entry in self._list_plainly(folder) if entry.key > last)

    def _list_plainly(self, folder: str) -> Iterator[Entry]:
        prefix = hrefs.bucket_and_key(folder)[1]
        query = {"list-type": "2", "prefix": prefix}
        while True:
            with self._get(folder, "?" + urlencode(query, quote_via=quote)) as reply:
                page = ElementTree.fromstring(reply.read())
            for each in page.iterfind("{*}Contents"):
                key = each.findtext("{*}Key", "").removeprefix(prefix)
                modified = datetime.fromisoformat(each.findtext("{*}LastModified", "")).timestamp()
                if not key.endswith("/"):
                    yield Entry(key, folder + key, int(each.findtext("{*}Size", "0")), modified)
            if (token := page.findtext("{*}NextContinuationToken")) in (None, "", query.get(_NEXT)):
                return
            query[_NEXT] = str(token)

    @contextmanager
    def _get(self, href: str, rest: str) -> Iterator[urllib3.BaseHTTPResponse]:
        """Asks the XML API for `rest`, which follows the bucket's name in the URL."""
        login = self._login()
        base = endpoint("gs", self._config) or login.endpoint
        url = f"{base.rstrip('/')}/{hrefs.bucket_and_key(href)[0]}{rest}"
        headers = {"Authorization": f"Bearer {token}"} if (token := login()["token"]) else {}
        try:
            with Client(Access(())).send(Request(url, RETRIES, headers)) as reply:
                if reply.status != 200:
                    said = reply.read(1000).decode(errors="replace")
                    raise store_error(f"(code: {reply.status} {said}")
                yield reply
        except (HTTPError, ElementTree.ParseError) as error:
            raise StoreError(Cause.NO_ANSWER, explain_fault(error)) from None

    def _login(self) -> "_Login":
        """Finds the credentials where obstore would, and again whenever their file changes."""

        def chosen(name: str) -> str:
            return str(self._config.get(name, os.environ.get(f"GOOGLE_{name.upper()}", "")))

        if chosen("skip_signature").lower() in ("true", "1", "on", "yes", "y"):
            return _login(token="")
        usual = os.path.expanduser("~/.config/gcloud/application_default_credentials.json")  # noqa: PTH111
        files = map(chosen, ("service_account", "service_account_path", "application_credentials"))
        file = next(filter(None, files), usual)
        token = chosen("bearer_token") or None
        return _login(token, chosen("service_account_key"), file, file_stamps(file))


class _Login:
    """Gives a bearer token in the form that obstore takes, which is "" if none is to be sent."""

    def __init__(self, token: str | None, stated: Json) -> None:
        """`stated` is the content of a credentials file, and a `token` wins over it."""
        self._token, self._stated = "" if stated.get("disable_oauth") else token, stated
        self._credentials: Any = None
        self._lock = threading.Lock()
        self.endpoint = stated.get("gcs_base_url", "https://storage.googleapis.com")
        # Given no other login, obstore parses the user's file even for a public bucket.
        self.replaces_own = token == "" or not (token or stated.get("type") in _LOGINS_OF_OBSTORE)

    def __call__(self) -> Any:
        if self._token is not None:
            return {"token": self._token, "expires_at": None}
        from google.auth.exceptions import GoogleAuthError
        from google.auth.transport.requests import Request as Transport

        with self._lock:
            try:
                self._credentials = self._credentials or _credentials(self._stated)
                if not self._credentials.valid:
                    self._credentials.refresh(Transport())
            except (GoogleAuthError, OSError, LookupError, TypeError, ValueError) as error:
                raise StoreError(Cause.CREDENTIALS, f"the login failed: {error}") from None
            token, expiry = self._credentials.token, self._credentials.expiry
        token = token.decode() if isinstance(token, bytes) else token
        return {"token": token, "expires_at": expiry and expiry.replace(tzinfo=UTC)}


@lru_cache(maxsize=8)
def _login(token: str | None, key: str = "", file: str = "", stamps: object = None) -> _Login:
    with suppress(OSError, ValueError):  # obstore names what is wrong with such a file
        return _Login(token, mapping(json.loads(key or Path(file).read_bytes())))
    return _Login(token, {})


def _credentials(stated: Json) -> Any:
    """Builds credentials by their type. google-auth's own loader would also look up a project."""
    from google.auth import (
        aws,
        compute_engine,
        external_account_authorized_user,
        identity_pool,
        impersonated_credentials,
        jwt,
        pluggable,
    )
    from google.oauth2.credentials import Credentials as UserCredentials

    if not stated:
        return compute_engine.Credentials()
    match stated.get("type", "service_account"):
        case "service_account":
            claims = {"audience": None, "additional_claims": {"scope": _SCOPE}}
            return jwt.Credentials.from_service_account_info(stated, **claims)
        case "authorized_user":
            return UserCredentials.from_authorized_user_info(stated)
        case "external_account":
            source = mapping(stated.get("credential_source"))
            kind = aws if "environment_id" in source else identity_pool
            kind = pluggable if "executable" in source else kind
            return kind.Credentials.from_info(stated, scopes=[_SCOPE])
        case "external_account_authorized_user":
            return external_account_authorized_user.Credentials.from_info(stated)
        case "impersonated_service_account":
            made = impersonated_credentials.Credentials.from_impersonated_service_account_info
            return made(stated, [_SCOPE])
    raise ValueError(f"credentials of the type {stated['type']!r} are not known")


@contextmanager
def _unless(cause: Cause) -> Iterator[None]:
    """Suppresses a `StoreError` of one cause, so that the code after it tries another way."""
    try:
        yield
    except StoreError as error:
        if error.cause is not cause:
            raise
