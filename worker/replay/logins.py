"""The login of a replay's source, for every request to its host: an API's links carry none."""

import netrc
import os
from base64 import b64encode
from urllib.parse import unquote

from pydantic import SecretStr
from urllib3.exceptions import LocationParseError
from urllib3.util import parse_url

from worker.settings import Settings
from worker.settings.storage import origin
from worker.storage import hrefs


def with_login(settings: Settings, source: str) -> Settings:
    """From the URL, or else ROOFTRACE_WEB_TOKENS, or else the user's .netrc."""
    try:
        url = parse_url(source) if hrefs.on_web(source) else None
    except LocationParseError:  # opening it will say so
        return settings
    if url is None or (origin(source) in settings.web_tokens and not url.auth):
        return settings
    if not (login := unquote(url.auth) if url.auth else _in_netrc(url.host or "")):
        return settings
    token = SecretStr(f"Basic {b64encode(login.encode()).decode()}")
    return settings.model_copy(update={"web_tokens": settings.web_tokens | {origin(source): token}})


def _in_netrc(host: str) -> str | None:
    """Only the host's own entry: the file's default is not for whatever host is named."""
    try:
        entry = netrc.netrc(os.environ.get("NETRC")).hosts.get(host)
    except (OSError, netrc.NetrcParseError):
        return None
    return entry and f"{entry[0]}:{entry[2]}"
