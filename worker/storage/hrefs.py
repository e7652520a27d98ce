"""Takes hrefs apart and joins them, as text and without opening anything."""

import posixpath
import re
from pathlib import Path
from urllib.parse import quote, unquote, urljoin

from worker.common.text import printable

_SCHEME = re.compile(r"([A-Za-z][A-Za-z0-9+.-]*):")
_WEB = ("http", "https")
_BUCKETS = ("s3", "gs", "az")
_SYNONYMS = {"s3a": "s3", "abfs": "az", "abfss": "az"}


def scheme(href: str) -> str:
    """The kind of store: "s3" for `s3a` too, "file" for an absolute path, "" if it is relative."""
    if found := _SCHEME.match(href):
        return _SYNONYMS.get(found[1].lower(), found[1].lower())
    return "file" if href.startswith("/") else ""


def in_bucket(href: str) -> bool:
    """Whether it is in S3, Google Cloud Storage or Azure."""
    return scheme(href) in _BUCKETS


def on_web(href: str) -> bool:
    return scheme(href) in _WEB


def absolute(named: str) -> str:
    """Turns a path or URL that a user typed into an href, starting at the working directory."""
    return named if "://" in named else str(Path(named).expanduser().absolute())


def join(base: str | None, href: str) -> str:
    """Resolves an href against the document at `base`. With no base it stays relative."""
    if base is None or _SCHEME.match(href):
        return href
    href = href.replace("\\", "/")
    if on_web(base):
        try:
            return urljoin(base, href)
        except ValueError:
            return href
    if href.startswith("/"):
        return href
    if scheme(base) == "file":
        return posixpath.normpath(posixpath.join(posixpath.dirname(local_path(base)), href))
    # A key is taken literally: "#", "?" and "%" are ordinary characters in it.
    key = bucket_and_key(base)[1]
    path = posixpath.normpath(posixpath.join("/", posixpath.dirname(key), href))
    return bucket_url(base) + path


def local_path(href: str) -> str:
    return (
        href if href.startswith("/") else unquote(re.sub(r"(?i)^file:(//(localhost)?)?", "", href))
    )


def bucket_and_key(href: str) -> tuple[str, str]:
    bucket, _, key = href.partition("://")[2].partition("/")
    return bucket, key


def bucket_url(href: str) -> str:
    return "/".join(href.split("/", 3)[:3])


def container_and_account(href: str) -> tuple[str, str | None]:
    """Splits `abfs://container@account.dfs.core.windows.net`. Other hrefs name no account."""
    container, _, host = bucket_and_key(href)[0].partition("@")
    return container, host.partition(".")[0] or None


def name(href: str) -> str:
    """The last part of the path."""
    return _without_query(href)[0].rpartition("/")[2]


def beside(href: str, other_name: str) -> str:
    """The href of another file in the same folder. It keeps the query, which may sign both."""
    path, query = _without_query(href)
    return f"{path.rpartition('/')[0]}/{other_name}{query}"


def inside(zip_href: str, member: str = "") -> str:
    """The href of a zip's member, or of its root: `order.zip!/a/b.tif`. A query stays last."""
    path, query = _without_query(zip_href)
    if scheme(path) == "file":
        return f"{local_path(path)}!/{member}"
    return f"{path}!/{quote(member) if on_web(path) else member}{query}"


def zip_and_member(href: str) -> tuple[str, str] | None:
    """Splits what `inside` joins. Returns None for an href that is in no zip."""
    path, query = _without_query(href)
    if not (found := re.search(r"(?i)\.zip!/", path)):
        return None
    member = path[found.end() :]
    is_encoded = on_web(href) or href.lower().startswith("file:")
    return path[: found.end() - 2] + query, unquote(member) if is_encoded else member


def outermost(href: str) -> str:
    """The object that the store holds: for a zip's member, the zip."""
    return (zip_and_member(href) or (href,))[0]


def folder_url(href: str) -> str:
    """The folder that holds an object, in the form of an allowed prefix."""
    href = outermost(href)
    if scheme(href) == "file":
        return Path(local_path(href)).resolve().parent.as_uri()
    return _without_query(href)[0].rpartition("/")[0] + "/"


def shown(href: str) -> str:
    """The href as an error or a result may show it: short, printable and without a signature."""
    return printable(_without_query(href)[0], limit=1200)


def _without_query(href: str) -> tuple[str, str]:
    path, mark, query = href.partition("?") if on_web(href) else (href, "", "")
    return path, mark + query
