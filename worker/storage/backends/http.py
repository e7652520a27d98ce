"""Sends HTTP requests with the user's tokens, proxy and certificate authorities."""

import logging
import os
import ssl
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cache
from pathlib import Path
from urllib.parse import unquote
from urllib.request import getproxies, proxy_bypass

import urllib3
from urllib3.util import Url, create_urllib3_context, parse_url

from worker import __version__
from worker.common.errors import InvalidInputError
from worker.common.text import redact
from worker.settings.storage import origin
from worker.storage import hrefs
from worker.storage.access import Access
from worker.storage.allowed import allowing_prefix
from worker.storage.backends.store import BUSY

RETRIES = urllib3.Retry(
    total=2,
    backoff_factor=0.2,
    status_forcelist=BUSY,
    raise_on_status=False,
    respect_retry_after_header=False,
)

_CONNECTIONS = 16
# OpenSSL reads SSL_CERT_FILE itself. Users of requests, curl and GDAL already have these two.
_AUTHORITY_VARIABLES = ("REQUESTS_CA_BUNDLE", "CURL_CA_BUNDLE")
_MOST_REDIRECTS = 5
_HARMLESS_HEADERS = ("Range", "Accept", "Accept-Encoding", "Content-Type")


@dataclass(frozen=True)
class Request:
    url: str
    retries: urllib3.Retry
    headers: Mapping[str, str] = field(default_factory=dict)
    body: bytes | None = None
    """A request with a body is a POST."""
    read_seconds: float = 30


class Client:
    """Opens only allowed URLs, and sends each token to its own host alone."""

    def __init__(self, access: Access) -> None:
        self._prefixes, self._tokens = access.prefixes, access.web_tokens
        self.url = ""
        """The last URL that was asked for: where the redirects led, or where they failed."""

    @contextmanager
    def open(self, request: Request) -> Iterator[urllib3.BaseHTTPResponse]:
        """Follows redirects, checking each URL, and gives the last reply. Raises `HTTPError`."""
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
        """Sends one request, with no check of its URL."""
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
    """The request that follows a redirect. Headers that may be secret stay with their host."""
    kept = request.headers
    if url.split("/")[:3] != request.url.split("/")[:3]:
        kept = {name: value for name, value in kept.items() if name in _HARMLESS_HEADERS}
    return replace(request, url=url, headers=kept, body=None if status == 303 else request.body)


def pool_for(url: Url) -> urllib3.PoolManager:
    """The connections for a URL, through its proxy if it has one."""
    proxy = None if proxy_bypass(url.netloc or "") else getproxies().get(url.scheme or "")
    return _pool(proxy, tuple(map(os.environ.get, ("SSL_CERT_FILE", *_AUTHORITY_VARIABLES))))


@cache
def _pool(proxy: str | None, authorities: tuple[str | None, ...]) -> urllib3.PoolManager:
    options = {"maxsize": _CONNECTIONS, "ssl_context": _trusting(authorities[1:])}
    if proxy is None:
        return urllib3.PoolManager(**options)  # type: ignore[arg-type]
    auth = parse_url(proxy).auth
    headers = urllib3.make_headers(proxy_basic_auth=auth and unquote(auth))
    return urllib3.ProxyManager(proxy, proxy_headers=headers, **options)  # type: ignore[arg-type]


def _trusting(bundles: Sequence[str | None]) -> ssl.SSLContext | None:
    """Adds `bundles` to the system's authorities. With none, urllib3's quicker default holds."""
    if not any(bundles):
        return None
    context = create_urllib3_context()
    context.load_default_certs()
    for bundle in filter(None, bundles):
        try:
            kind = "capath" if Path(bundle).is_dir() else "cafile"
            context.load_verify_locations(**{kind: bundle})
        except OSError as error:
            logging.getLogger(__name__).warning("cannot read the CA bundle %s: %s", bundle, error)
    return context
