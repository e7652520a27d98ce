"""The pages of a STAC API's answer, through the same client, logins and guards as every read."""

import hashlib
import json
from collections.abc import Iterator
from typing import Any

from worker.common.errors import StreamError
from worker.common.fields import Json, listed, mapping, text
from worker.inputs.stac import decode
from worker.replay.catalogs import links
from worker.replay.files import LARGEST_DOCUMENT
from worker.replay.records import Fetcher
from worker.storage import hrefs
from worker.storage.api import ApiRequest, send

_MOST_EMPTY_PAGES = 1000


def pages(request: ApiRequest, fetcher: Fetcher) -> Iterator[Json]:
    """An empty page is not the last if it has a next one."""
    asked: set[bytes] = set()
    empty_in_a_row = 0
    while True:
        asked.add(_digest(request))
        page, url = _fetch(request, fetcher)
        yield page
        if not (onward := links(page, "next")):
            return
        request = _next_request(request, url, onward[0])
        empty_in_a_row = 0 if listed(page["features"]) else empty_in_a_row + 1
        if _digest(request) in asked or empty_in_a_row > _MOST_EMPTY_PAGES:
            raise StreamError(f"the pages of {hrefs.shown(url)} never end")


def _fetch(request: ApiRequest, fetcher: Fetcher) -> tuple[Json, str]:
    body, url = send(request, fetcher.access, LARGEST_DOCUMENT)
    page = mapping(decode.parse(decode.as_text(body)))
    if "features" not in page:
        raise StreamError(f"{hrefs.shown(url)} did not answer with a page of Items")
    return page, url


def _next_request(last: ApiRequest, url: str, link: Json) -> ApiRequest:
    """With `merge`, a link holds only what differs from the last request."""
    target = hrefs.join(url, text(link.get("href")))
    if not hrefs.on_web(target):
        raise StreamError(f"the next page, {hrefs.shown(target)}, is not on the web")
    headers = {name: _header(value) for name, value in mapping(link.get("headers")).items()}
    body = mapping(link.get("body"))
    if link.get("merge"):
        same_host = target.split("/")[:3] == last.url.split("/")[:3]
        headers, body = {**(last.headers if same_host else {}), **headers}, (last.body or {}) | body
    return ApiRequest(target, body if text(link.get("method")).upper() == "POST" else None, headers)


def _header(value: Any) -> str:
    return ", ".join(map(str, value)) if isinstance(value, list) else str(value)


def _digest(request: ApiRequest) -> bytes:
    whole = json.dumps([request.url, request.body, request.headers], sort_keys=True)
    return hashlib.blake2b(whole.encode(), digest_size=12).digest()
