"""HTTP through urllib3. Redirects are followed here, so that each step is checked."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from urllib.parse import unquote

import urllib3
from pydantic import SecretStr
from urllib3.util import parse_url

from worker import __version__
from worker.common.errors import InvalidInputError
from worker.common.text import redact
from worker.settings.storage import origin
from worker.storage import hrefs
from worker.storage.allowed import allowing_prefix
from worker.storage.http_pools import pool_for

_MOST_REDIRECTS = 5
_HARMLESS_HEADERS = ("Range", "Accept", "Accept-Encoding", "Content-Type")


@dataclass(frozen=True)
class Request:
    url: str
    retries: urllib3.Retry
    headers: Mapping[str, str] = field(default_factory=dict)
    body: bytes | None = None
    """With one, it is a POST."""
    read_seconds: float = 30


class Client:
    """It opens only allowed URLs, and sends each token to its own host alone."""

    def __init__(self, prefixes: Sequence[str], tokens: Mapping[str, SecretStr]) -> None:
        self._prefixes, self._tokens = prefixes, tokens
        self.url = ""
        """The last that was asked for: where the redirects led, or where they failed."""

    @contextmanager
    def open(self, request: Request) -> Iterator[urllib3.BaseHTTPResponse]:
        """The reply at the end of the redirects. Faults of the network are urllib3's own."""
        first = request.url
        for _ in range(_MOST_REDIRECTS + 1):
            allowing_prefix(request.url, self._prefixes)
            self.url = request.url
            with self.send(request) as reply:
                if not (target := reply.get_redirect_location()):
                    yield reply
                    return
            if not hrefs.on_web(url := hrefs.join(request.url, target)):
                break
            request = _redirected(request, url, reply.status)
        why = f"{hrefs.shown(first)} redirects too often, or off the web"
        raise InvalidInputError("href_not_allowed", why)

    @contextmanager
    def send(self, request: Request) -> Iterator[urllib3.BaseHTTPResponse]:
        """One request, with no check of its URL."""
        url = parse_url(request.url)
        headers = urllib3.HTTPHeaderDict({"User-Agent": f"rooftrace/{__version__}"})
        headers.update({**request.headers, **self._login(request.url)})
        reply = pool_for(url).request(
            "GET" if request.body is None else "POST",
            url._replace(auth=None, fragment=None).url,
            body=request.body,
            headers=headers,
            redirect=False,
            preload_content=False,
            retries=request.retries,
            timeout=urllib3.Timeout(connect=5, read=request.read_seconds),
        )
        try:
            yield reply
        finally:
            reply.close()  # a reply that was read to its end has handed its connection back already
            reply.release_conn()

    def sends_token(self, url: str) -> bool:
        return not parse_url(url).auth and origin(url) in self._tokens

    def _login(self, url: str) -> dict[str, str]:
        if not self.sends_token(url):
            auth = parse_url(url).auth
            return urllib3.make_headers(basic_auth=auth and unquote(auth))
        token = self._tokens[origin(url)].get_secret_value()
        return {"Authorization": token if " " in token else f"Bearer {token}"}


def explain_status(status: int) -> str:
    advice = " (a host's token goes in ROOFTRACE_WEB_TOKENS)" if status == 401 else ""
    return f"HTTP {status}{advice}"


def explain_fault(error: Exception) -> str:
    why = redact(str(getattr(error, "reason", None) or error))
    private = "CERTIFICATE_VERIFY_FAILED" in why
    return f"{why} (a private authority goes in SSL_CERT_FILE)" if private else why


def _redirected(request: Request, url: str, status: int) -> Request:
    """An API's link may bring headers of its own. They are for its host alone."""
    kept = request.headers
    if url.split("/")[:3] != request.url.split("/")[:3]:
        kept = {name: value for name, value in kept.items() if name in _HARMLESS_HEADERS}
    return replace(request, url=url, headers=kept, body=None if status == 303 else request.body)
