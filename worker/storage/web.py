"""A source on the web, with each fault put down to the item or to the host."""

import re
import tempfile
from collections.abc import Mapping
from typing import IO

import urllib3
from pydantic import SecretStr
from urllib3.exceptions import HTTPError, ProtocolError, ReadTimeoutError

from worker.common.errors import OutageError, RooftraceError
from worker.settings.storage import origin
from worker.storage import hrefs
from worker.storage.allowed import allowing_prefix, is_wildcard
from worker.storage.blob import (
    BODY_ATTEMPTS,
    BUSY,
    CHUNK_BYTES,
    ByteRange,
    denied,
    failed,
    missing,
    too_large,
)
from worker.storage.http import Client, Request, explain_fault, explain_status

_RETRIES = urllib3.Retry(
    total=2,
    backoff_factor=0.2,
    status_forcelist=BUSY,
    raise_on_status=False,
    respect_retry_after_header=False,
)


class WebSource:
    def __init__(
        self, href: str, prefixes: tuple[str, ...], tokens: Mapping[str, SecretStr]
    ) -> None:
        self._href, self._prefixes, self._tokens = href, prefixes, tokens

    def first(self, download_limit: int) -> ByteRange | IO[bytes]:
        """The first chunk or, from a server that has no ranges, a scratch file of everything."""
        return self._get(0, CHUNK_BYTES, download_limit)

    def fetch(self, start: int, stop: int) -> ByteRange:
        found = self._get(start, stop, download_limit=None)
        assert isinstance(found, ByteRange)
        return found

    def _get(
        self, start: int, stop: int, download_limit: int | None, attempts: int = BODY_ATTEMPTS
    ) -> ByteRange | IO[bytes]:
        client = Client(self._prefixes, self._tokens)
        try:
            with client.open(_range_request(self._href, start, stop)) as reply:
                return self._body(client, reply, start, stop, download_limit)
        except HTTPError as error:
            # urllib3 retries a request, but not a body that breaks off.
            if isinstance(error, ProtocolError | ReadTimeoutError) and attempts > 1:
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
        span = re.fullmatch(
            r"bytes (\d{1,19})-\d+/(\d{1,19})", reply.headers.get("Content-Range", "")
        )
        match reply.status:
            case 206 if span and int(span[1]) == start:
                tag = reply.headers.get("ETag") or reply.headers.get("Last-Modified", "")
                return ByteRange(_up_to(reply, stop - start), int(span[2]), tag)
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

    def _blame(self, client: Client, why: str) -> RooftraceError:
        """Only a host that the operator named is waited for: a message can name any other."""
        prefix = allowing_prefix(client.url, self._prefixes)
        if is_wildcard(prefix) or _probe(client, prefix) not in (None, *BUSY):
            return failed(self._href, why)
        return self._outage(why)

    def _home(self, client: Client) -> str:
        """A URL on the host that was last asked, which no message chose."""
        prefix = allowing_prefix(client.url, self._prefixes)
        return f"{origin(client.url)}/" if is_wildcard(prefix) else prefix

    def _outage(self, why: str) -> OutageError:
        return OutageError("source_store", f"cannot read {hrefs.shown(self._href)}: {why}")


def _up_to(reply: urllib3.BaseHTTPResponse, length: int) -> bytes:
    data = b""
    while len(data) < length and (piece := reply.read(length - len(data), decode_content=False)):
        data += piece
    return data


def _probe(client: Client, url: str) -> int | None:
    """Its status, or None if it does not answer."""
    try:
        with client.send(_range_request(url, 0, 1)) as reply:
            return reply.status
    except HTTPError:
        return None


def _range_request(url: str, start: int, stop: int) -> Request:
    return Request(url, _RETRIES, {"Range": f"bytes={start}-{stop - 1}"})
