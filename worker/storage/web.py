"""Reads files and JSON APIs on the web, and blames each fault on the item or on the host."""

import json
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import IO, Any

import urllib3
from urllib3.exceptions import HTTPError, ProtocolError, ReadTimeoutError

from worker.common.errors import OutageError, RooftraceError, TransientError
from worker.settings.storage import origin
from worker.storage import hrefs
from worker.storage.access import Access
from worker.storage.allowed import allowing_prefix, is_wildcard
from worker.storage.backends.http import RETRIES, Client, Request, explain_fault, explain_status
from worker.storage.backends.store import BODY_ATTEMPTS, BUSY
from worker.storage.blob import CHUNK_BYTES, ByteRange, denied, failed, missing, spool, too_large

_CONTENT_RANGE = re.compile(r"bytes (\d{1,19})-\d+/(\d{1,19})")
_BROKEN_BODY = (ProtocolError, ReadTimeoutError)
# An API gets more tries, since a replay ends without it. A search's POST is safe to repeat.
_API_RETRIES = urllib3.Retry(
    5, backoff_factor=1, status_forcelist=BUSY, allowed_methods=None, raise_on_status=False
)
_API_HEADERS = {"Accept": "application/geo+json, application/json, */*", "Accept-Encoding": "gzip"}
_API_READ_SECONDS = 60


class WebSource:
    """A file on a web server."""

    def __init__(self, href: str, access: Access) -> None:
        self._href, self._access = href, access

    def first(self, download_limit: int) -> ByteRange | IO[bytes]:
        """Fetches the first chunk or, if the server has no ranges, all into a scratch file."""
        return self._get(0, CHUNK_BYTES, download_limit)

    def fetch(self, start: int, stop: int) -> ByteRange:
        found = self._get(start, stop, download_limit=None)
        assert isinstance(found, ByteRange)
        return found

    def _get(
        self, start: int, stop: int, download_limit: int | None, attempts: int = BODY_ATTEMPTS
    ) -> ByteRange | IO[bytes]:
        client = Client(self._access)
        try:
            with client.open(_range_request(self._href, start, stop)) as reply:
                return self._body(client, reply, start, stop, download_limit)
        except HTTPError as error:
            if isinstance(error, _BROKEN_BODY) and attempts > 1:
                return self._get(start, stop, download_limit, attempts - 1)
            raise self._blame(client, explain_fault(error)) from None

    def _body(
        self,
        client: Client,
        reply: urllib3.BaseHTTPResponse,
        start: int,
        stop: int,
        download_limit: int | None,
    ) -> ByteRange | IO[bytes]:
        span = _CONTENT_RANGE.fullmatch(reply.headers.get("Content-Range", ""))
        match reply.status:
            case 206 if span and int(span[1]) == start:
                tag = reply.headers.get("ETag") or reply.headers.get("Last-Modified", "")
                encoding = reply.headers.get("Content-Encoding", "")
                return ByteRange(_up_to(reply, stop - start), int(span[2]), tag, encoding)
            case 200 if download_limit is not None:
                return self._download(reply, download_limit)
            case 416:
                return ByteRange(b"", 0, "")
            case 404 | 410:
                raise missing(self._href)
            case status if status in BUSY:
                raise self._blame(client, f"HTTP {status}")
            case 401 if (
                client.sends_token(client.url) and _probe(client, self._home(client)) == 401
            ):
                raise self._outage("HTTP 401: the host does not take our token or login")
            case status if status >= 400:
                raise denied(self._href, explain_status(status))
        raise failed(self._href, f"HTTP {reply.status} in answer to a request for a range")

    def _download(self, reply: urllib3.BaseHTTPResponse, limit: int) -> IO[bytes]:
        if (getattr(reply, "length_remaining", None) or 0) > limit:
            raise too_large(self._href, limit)
        return spool(reply.stream(CHUNK_BYTES, decode_content=False), self._href, limit)

    def _blame(self, client: Client, why: str) -> RooftraceError:
        """Returns an outage if a host that the operator named is down, or else the item's fault."""
        prefix = allowing_prefix(client.url, self._access.prefixes)
        if is_wildcard(prefix) or _probe(client, prefix) not in (None, *BUSY):
            return failed(self._href, why)
        return self._outage(why)

    def _home(self, client: Client) -> str:
        """A URL on the host that was last asked, which no message chose."""
        prefix = allowing_prefix(client.url, self._access.prefixes)
        return f"{origin(client.url)}/" if is_wildcard(prefix) else prefix

    def _outage(self, why: str) -> OutageError:
        return OutageError("source_store", f"cannot read {hrefs.shown(self._href)}: {why}")


def _up_to(reply: urllib3.BaseHTTPResponse, length: int) -> bytes:
    data = b""
    while len(data) < length and (piece := reply.read(length - len(data), decode_content=False)):
        data += piece
    return data


def _probe(client: Client, url: str) -> int | None:
    """Asks for one byte, and returns the status, or None if there is no answer."""
    try:
        with client.send(_range_request(url, 0, 1)) as reply:
            return reply.status
    except HTTPError:
        return None


def _range_request(url: str, start: int, stop: int) -> Request:
    return Request(url, RETRIES, {"Range": f"bytes={start}-{stop - 1}"})


@dataclass(frozen=True)
class ApiRequest:
    url: str
    body: dict[str, Any] | None = None
    """A request with a body is a POST."""
    headers: Mapping[str, str] = field(default_factory=dict)


def send(
    request: ApiRequest, access: Access, limit: int, attempts: int = BODY_ATTEMPTS
) -> tuple[bytes, str]:
    """Asks a JSON API. Returns its answer, and the URL at which the redirects ended."""
    client = Client(access)
    try:
        with client.open(_as_http(request)) as reply:
            if reply.status != 200:
                raise _refusal(client.url, reply)
            return _api_answer(client.url, reply, limit), client.url
    except (HTTPError, ValueError) as error:  # a ValueError is a header that cannot be sent
        if isinstance(error, _BROKEN_BODY) and attempts > 1:
            return send(request, access, limit, attempts - 1)
        raise failed(request.url, explain_fault(error)) from None


def _as_http(request: ApiRequest) -> Request:
    body = None if request.body is None else json.dumps(request.body).encode()
    kind = {} if body is None else {"Content-Type": "application/json"}
    headers = {**_API_HEADERS, **kind, **request.headers}
    return Request(request.url, _API_RETRIES, headers, body, _API_READ_SECONDS)


def _api_answer(url: str, reply: urllib3.BaseHTTPResponse, limit: int) -> bytes:
    body = bytearray()
    for piece in reply.stream(CHUNK_BYTES):
        body += piece
        if len(body) > limit:
            raise too_large(url, limit)
    return bytes(body)


def _refusal(url: str, reply: urllib3.BaseHTTPResponse) -> TransientError:
    """The error for a refused search, with the start of the API's own explanation."""
    said = " ".join(reply.read(300).decode(errors="replace").split())
    detail = f"the search at {hrefs.shown(url)} failed: {explain_status(reply.status)} {said}"
    return TransientError("read_failed", detail.strip())
