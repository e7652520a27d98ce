"""Checks an href against the allowed prefixes, by scheme, host and path and never as raw text."""

import os
import re
from collections.abc import Iterable
from urllib.parse import unquote

from urllib3.exceptions import LocationParseError
from urllib3.util import parse_url

from worker.common.errors import InvalidInputError
from worker.storage import hrefs

ANYWHERE = ("s3://", "gs://", "az://", "https://", "http://", "file://")

_BUCKET = re.compile(r"[A-Za-z0-9][A-Za-z0-9._-]{1,254}")
# The host is only read for its account: our credentials go to no host that a message names.
_CONTAINER = re.compile(
    r"[a-z0-9$][a-z0-9-]{2,62}(@[a-z0-9]{3,24}\.(dfs|blob)\.core\.windows\.net)?"
)
_CLIMBS = re.compile(r"(^|[/\\])\.\.($|[/\\;])")
_LONGEST_KEY = 1024
_LONGEST_HREF = 16_384


def allowing_prefix(href: str, prefixes: Iterable[str]) -> str:
    """Returns the longest prefix that allows an href. If none does, the error says why."""
    try:
        kind, host, path = _parts(hrefs.outermost(href))
    except ValueError as error:
        raise refused(href, str(error)) from None
    for prefix in sorted(prefixes, key=len, reverse=True):
        if is_wildcard(prefix) and hrefs.scheme(prefix) == kind:
            return prefix
        try:
            its_kind, its_host, folder = _parts(prefix)
        except ValueError:
            continue
        inside = f"{path}/".startswith(folder.rstrip("/") + "/")
        if (kind, host) == (its_kind, its_host) and inside:
            return prefix
    raise refused(href, "it is not under ROOFTRACE_ALLOWED_PREFIXES")


def is_allowed(href: str, prefixes: Iterable[str]) -> bool:
    try:
        return bool(allowing_prefix(href, prefixes))
    except InvalidInputError:
        return False


def is_wildcard(prefix: str) -> bool:
    """Whether a prefix is a bare scheme, which lets a message choose the host or bucket."""
    return not prefix.partition("://")[2]


def refused(href: str, why: str) -> InvalidInputError:
    return InvalidInputError("href_not_allowed", f"will not open {hrefs.shown(href)}: {why}")


def _parts(href: str) -> tuple[str, str, str]:
    """Splits an href into scheme, host and path, as the client that opens it will see them."""
    if len(href) > _LONGEST_HREF or re.search("[\x00-\x1f\x7f\ud800-\udfff]", href):
        raise ValueError("it is too long or holds a control character")
    match kind := hrefs.scheme(href):
        case "s3":
            return kind, *_bucket_parts(href, _BUCKET)
        case "gs" | "az":
            return kind, *_cloud_parts(href, _BUCKET if kind == "gs" else _CONTAINER)
        case "http" | "https":
            return kind, *_web_parts(href, default_port=443 if kind == "https" else 80)
        case "file":
            return kind, "", _real_path(href)
        case "":
            raise ValueError("it is relative, and the item has no location; set ROOFTRACE_BASE_URL")
    if len(kind) == 1:
        raise ValueError("it is a Windows path; use a URL, or a path relative to the item")
    raise ValueError("only s3, gs, az, abfs, http, https and file hrefs can be read")


def _bucket_parts(href: str, valid_name: re.Pattern[str]) -> tuple[str, str]:
    bucket, key = hrefs.bucket_and_key(href)
    if not valid_name.fullmatch(bucket):
        raise ValueError("it names no valid bucket")
    if _CLIMBS.search(unquote(key)) or len(key.encode()) > _LONGEST_KEY:
        raise ValueError("its key is too long or holds '..'")
    return bucket, f"/{key}"


def _cloud_parts(href: str, valid_name: re.Pattern[str]) -> tuple[str, str]:
    bucket, path = _bucket_parts(href, valid_name)
    if re.search(r"//|/\.(/|$)", path):
        raise ValueError("its key has an empty part, or one that is '.'")
    return re.sub(r"(@\w+)\..*", r"\1", bucket), path


def _web_parts(href: str, default_port: int) -> tuple[str, str]:
    try:
        url = parse_url(href)
    except LocationParseError:
        raise ValueError("it is not a valid URL") from None
    if not url.host or _CLIMBS.search(unquote(url.path or "")):
        raise ValueError("it has no host, or its path holds '..'")
    return f"{url.host}:{url.port or default_port}", url.path or "/"


def _real_path(href: str) -> str:
    path = hrefs.local_path(href)
    if path.startswith("/vsi") or not path.startswith("/") or "\0" in path:
        raise ValueError("it is not the path of a plain file")
    return os.path.realpath(path)
