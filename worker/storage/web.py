"""HTTP through urllib3. Redirects are followed here, so that each step is checked."""

import re
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import IO
from urllib.parse import unquote
from urllib.request import getproxies, proxy_bypass

import urllib3
from urllib3.exceptions import HTTPError, ProtocolError, ReadTimeoutError
from urllib3.util import parse_url

from worker import __version__
from worker.errors import InvalidInputError, OutageError, RooftraceError
from worker.redact import redact
from worker.storage import hrefs
from worker.storage.allowed import ANYWHERE, allowing_prefix
from worker.storage.blob import (
    BODY_ATTEMPTS,
    BUSY,
    CHUNK_BYTES,
    Part,
    denied,
    failed,
    missing,
    too_large,
)

_MOST_REDIRECTS = 5
_RETRIES = urllib3.Retry(
    total=2,
    backoff_factor=0.2,
    status_forcelist=BUSY,
    raise_on_status=False,
    respect_retry_after_header=False,
)


class WebObject:
    """A source object behind a URL."""

    def __init__(self, href: str, prefixes: tuple[str, ...]) -> None:
        self._href = href
        self._prefixes = prefixes

    def first(self, download_limit: int) -> Part | IO[bytes]:
        """The first chunk or, from a server that has no ranges, a scratch file of everything."""
        return self._get(0, CHUNK_BYTES, download_limit)

    def fetch(self, start: int, stop: int) -> Part:
        part = self._get(start, stop, download_limit=None)
        assert isinstance(part, Part)
        return part

    def _get(
        self, start: int, stop: int, download_limit: int | None, attempts: int = BODY_ATTEMPTS
    ) -> Part | IO[bytes]:
        url = self._href
        for _ in range(_MOST_REDIRECTS + 1):
            prefix = allowing_prefix(url, self._prefixes)
            try:
                with _request(url, start, stop) as reply:
                    if not (target := reply.get_redirect_location()):
                        return self._body(reply, prefix, start, stop, download_limit)
            except HTTPError as error:
                # urllib3 retries a request, but not a body that breaks off.
                if isinstance(error, ProtocolError | ReadTimeoutError) and attempts > 1:
                    return self._get(start, stop, download_limit, attempts - 1)
                raise self._blame(prefix, getattr(error, "reason", None) or error) from None
            url = hrefs.join(url, target)
            if hrefs.scheme(url) not in ("http", "https"):
                break
        raise InvalidInputError(
            "href_not_allowed", f"{hrefs.shown(self._href)} redirects too often, or off the web"
        )

    def _body(
        self,
        reply: urllib3.BaseHTTPResponse,
        prefix: str,
        start: int,
        stop: int,
        download_limit: int | None,
    ) -> Part | IO[bytes]:
        span = re.fullmatch(
            r"bytes (\d{1,19})-\d+/(\d{1,19})", reply.headers.get("Content-Range", "")
        )
        match reply.status:
            case 206 if span and int(span[1]) == start:
                tag = reply.headers.get("ETag") or reply.headers.get("Last-Modified", "")
                return Part(_up_to(reply, stop - start), int(span[2]), tag)
            case 200 if download_limit is not None:
                return self._download(reply, download_limit)
            case 416:
                return Part(b"", 0, "")
            case 404 | 410:
                raise missing(self._href)
            case status if status in BUSY:
                raise self._blame(prefix, f"HTTP {status}")
            case status if status >= 400:
                raise denied(self._href, f"HTTP {status}")
        raise failed(self._href, f"HTTP {reply.status} in answer to a request for a range")

    def _download(self, reply: urllib3.BaseHTTPResponse, limit: int) -> IO[bytes]:
        if (getattr(reply, "length_remaining", None) or 0) > limit:
            raise too_large(self._href, limit)
        file = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115  (its blob closes it)
        try:
            for piece in reply.stream(CHUNK_BYTES, decode_content=False):
                if file.tell() + len(piece) > limit:
                    raise too_large(self._href, limit)
                file.write(piece)
        except BaseException as error:
            file.close()
            if isinstance(error, OSError):
                raise failed(self._href, f"no scratch space: {error.strerror}") from None
            raise
        return file

    def _blame(self, prefix: str, why: object) -> RooftraceError:
        """Only a host that the operator named is waited for: a message can name any other."""
        why = redact(str(why))
        if prefix in ANYWHERE or _answers(prefix):
            return failed(self._href, why)
        return OutageError("source_store", f"cannot read {hrefs.shown(self._href)}: {why}")


def _up_to(reply: urllib3.BaseHTTPResponse, length: int) -> bytes:
    data = b""
    while len(data) < length and (piece := reply.read(length - len(data), decode_content=False)):
        data += piece
    return data


def _answers(url: str) -> bool:
    try:
        with _request(url, 0, 1) as reply:
            return reply.status not in BUSY
    except HTTPError:
        return False


@contextmanager
def _request(href: str, start: int, stop: int) -> Iterator[urllib3.BaseHTTPResponse]:
    url = parse_url(href)
    headers = urllib3.make_headers(
        user_agent=f"rooftrace/{__version__}", basic_auth=url.auth and unquote(url.auth)
    )
    proxy = None if proxy_bypass(url.netloc or "") else getproxies().get(url.scheme or "")
    reply = _pool(proxy).request(
        "GET",
        url._replace(auth=None, fragment=None).url,
        headers=headers | {"Range": f"bytes={start}-{stop - 1}"},
        redirect=False,
        preload_content=False,
        retries=_RETRIES,
        timeout=urllib3.Timeout(connect=5, read=30),
    )
    try:
        yield reply
    finally:
        reply.close()  # a reply that was read to its end has handed its connection back already
        reply.release_conn()


@cache
def _pool(proxy: str | None) -> urllib3.PoolManager:
    if proxy is None:
        return urllib3.PoolManager(maxsize=4)
    auth = parse_url(proxy).auth
    headers = urllib3.make_headers(proxy_basic_auth=auth and unquote(auth))
    return urllib3.ProxyManager(proxy, proxy_headers=headers, maxsize=4)
