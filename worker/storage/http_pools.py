"""Connections to the web, through the proxy and trusting the authorities that the user has set."""

import logging
import os
import ssl
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from urllib.parse import unquote
from urllib.request import getproxies, proxy_bypass

import urllib3
from urllib3.util import Url, create_urllib3_context, parse_url

_CONNECTIONS = 16
# OpenSSL reads SSL_CERT_FILE itself. Users of requests, curl and GDAL already have these two.
_AUTHORITY_VARIABLES = ("REQUESTS_CA_BUNDLE", "CURL_CA_BUNDLE")


def pool_for(url: Url) -> urllib3.PoolManager:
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
    """The system's authorities and these. None leaves it to urllib3, which is quicker to start."""
    if not any(bundles):
        return None
    context = create_urllib3_context()
    context.load_default_certs()
    for bundle in filter(None, bundles):
        try:
            context.load_verify_locations(
                **{"capath" if Path(bundle).is_dir() else "cafile": bundle}
            )
        except OSError as error:
            logging.getLogger(__name__).warning("cannot read the CA bundle %s: %s", bundle, error)
    return context
