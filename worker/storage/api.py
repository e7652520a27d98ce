"""One request to a JSON API. It is tried for longer than a read, since a replay ends without it."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import urllib3
from urllib3.exceptions import HTTPError, ProtocolError, ReadTimeoutError

from worker.common.errors import TransientError
from worker.storage import hrefs
from worker.storage.access import Access
from worker.storage.blob import BODY_ATTEMPTS, BUSY, CHUNK_BYTES, failed, too_large
from worker.storage.http import Client, Request, explain_fault, explain_status

# A search changes nothing, so a POST may be repeated too.
_RETRIES = urllib3.Retry(
    5, backoff_factor=1, status_forcelist=BUSY, allowed_methods=None, raise_on_status=False
)
_HEADERS = {"Accept": "application/geo+json, application/json, */*", "Accept-Encoding": "gzip"}
_READ_SECONDS = 60


@dataclass(frozen=True)
class ApiRequest:
    url: str
    body: dict[str, Any] | None = None
    """With one, it is a POST."""
    headers: Mapping[str, str] = field(default_factory=dict)


def send(
    request: ApiRequest, access: Access, limit: int, attempts: int = BODY_ATTEMPTS
) -> tuple[bytes, str]:
    """The answer, and the URL at which the redirects ended."""
    client = Client(access.prefixes, access.web_tokens)
    try:
        with client.open(_as_http(request)) as reply:
            if reply.status != 200:
                raise _refusal(client.url, reply)
            return _body(client.url, reply, limit), client.url
    except (HTTPError, ValueError) as error:  # a ValueError is a header that cannot be sent
        # urllib3 retries a request, but not a body that breaks off.
        if isinstance(error, ProtocolError | ReadTimeoutError) and attempts > 1:
            return send(request, access, limit, attempts - 1)
        raise failed(request.url, explain_fault(error)) from None


def _as_http(request: ApiRequest) -> Request:
    body = None if request.body is None else json.dumps(request.body).encode()
    kind = {} if body is None else {"Content-Type": "application/json"}
    headers = {**_HEADERS, **kind, **request.headers}
    return Request(request.url, _RETRIES, headers, body, _READ_SECONDS)


def _body(url: str, reply: urllib3.BaseHTTPResponse, limit: int) -> bytes:
    body = bytearray()
    for piece in reply.stream(CHUNK_BYTES):
        body += piece
        if len(body) > limit:
            raise too_large(url, limit)
    return bytes(body)


def _refusal(url: str, reply: urllib3.BaseHTTPResponse) -> TransientError:
    """An API says in its body what it does not like."""
    said = " ".join(reply.read(300).decode(errors="replace").split())
    detail = f"the search at {hrefs.shown(url)} failed: {explain_status(reply.status)} {said}"
    return TransientError("read_failed", detail.strip())
