"""What a reader may open. Every grant of trust is made here."""

import netrc
import os
from base64 import b64encode
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Self
from urllib.parse import unquote

from pydantic import SecretStr
from urllib3.exceptions import LocationParseError
from urllib3.util import parse_url

from worker.settings.storage import StorageSettings, origin
from worker.storage import hrefs
from worker.storage.allowed import ANYWHERE

STANDARD_INPUT = "-"


@dataclass(frozen=True)
class Access:
    """The prefixes under which hrefs may be opened, and the token to send to each web host."""

    prefixes: tuple[str, ...]
    web_tokens: Mapping[str, SecretStr] = field(default_factory=dict)

    @classmethod
    def for_message(cls, settings: StorageSettings) -> Self:
        """Allows only ROOFTRACE_ALLOWED_PREFIXES, since anyone may have written a message."""
        return cls(settings.allowed_prefixes, settings.web_tokens)

    @classmethod
    def for_user(cls, named: str, settings: StorageSettings) -> Self:
        """Allows what a user named, and what that names in turn.

        A remote Item still may not name a local file. Where ROOFTRACE_ALLOWED_PREFIXES is set it
        holds, widened by the folder of what was named.
        """
        href = hrefs.absolute(named)
        is_local = hrefs.scheme(href) == "file"
        if "allowed_prefixes" not in settings.model_fields_set:
            prefixes = tuple(each for each in ANYWHERE if is_local or each != "file://")
            return cls(prefixes, settings.web_tokens)
        if named == STANDARD_INPUT:
            return cls.for_message(settings)
        is_folder = is_local and Path(hrefs.local_path(href)).is_dir()
        folder = hrefs.folder_url(f"{href}/_" if is_folder else href)
        return cls((*settings.allowed_prefixes, folder), settings.web_tokens)

    @classmethod
    def for_labelled_scenes(cls, settings: StorageSettings) -> Self:
        """Allows any local file too: scenes with truth lie on the user's own disk."""
        return cls((*settings.allowed_prefixes, "file://"), settings.web_tokens)

    @classmethod
    def for_setting(cls, settings: StorageSettings) -> Self:
        """Allows anything, for an href that is itself a setting, such as the DEM's."""
        return cls(ANYWHERE, settings.web_tokens)

    def with_login(self, href: str) -> Self:
        """Sends a login with every request to the href's host, since an API's links carry none.

        It comes from the URL, or else ROOFTRACE_WEB_TOKENS, or else the user's .netrc.
        """
        try:
            url = parse_url(href) if hrefs.on_web(href) else None
        except LocationParseError:  # opening it will say so
            return self
        if url is None or (origin(href) in self.web_tokens and not url.auth):
            return self
        if not (login := unquote(url.auth) if url.auth else _login_in_netrc(url.host or "")):
            return self
        token = SecretStr(f"Basic {b64encode(login.encode()).decode()}")
        return replace(self, web_tokens={**self.web_tokens, origin(href): token})


def _login_in_netrc(host: str) -> str | None:
    """Reads only the host's own entry: the file's default is not for whatever host is named."""
    try:
        entry = netrc.netrc(os.environ.get("NETRC")).hosts.get(host)
    except (OSError, netrc.NetrcParseError):
        return None
    return entry and f"{entry[0]}:{entry[2]}"
