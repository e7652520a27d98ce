"""Reads the Items that a STAC API finds: builds the search, and follows its pages."""

import hashlib
import json
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from typing import Any
from urllib.parse import parse_qsl, urlencode

from worker.common.errors import StreamError
from worker.common.fields import Json, listed, mapping, number, text
from worker.common.geometry import Box, split_box
from worker.inputs.stac import decode
from worker.replay.catalogs import links
from worker.replay.files import LARGEST_DOCUMENT
from worker.replay.filters import Filters, may_touch
from worker.replay.records import Cursor, Fetcher, Record, Records, resumed
from worker.storage import hrefs
from worker.storage.web import ApiRequest, send

_PAGE_ITEMS = 100
_MOST_REMEMBERED = 1_000_000  # beyond it an item may be sent twice, which does no harm
_MOST_EMPTY_PAGES = 1000


@dataclass(frozen=True)
class ApiSearch:
    url: str
    """What its own query asks for is kept. The replay filters what comes back in any case."""
    method: str = "GET"
    takes_filters: bool = True
    takes_collections: bool = True

    def requests(self, filters: Filters) -> list[tuple[ApiRequest, Box | None]]:
        """Build the request, or two for a box across the antimeridian, which pgstac mishandles."""
        if not self.takes_filters:
            return [(ApiRequest(self.url), None)]
        search, box = self._with_box_taken_out(filters.box)
        boxes: Sequence[Box | None] = split_box(box) if box else [None]
        return [(search._request(search._parameters(filters, each)), each) for each in boxes]

    def _with_box_taken_out(self, box: Box | None) -> tuple["ApiSearch", Box | None]:
        """Choose the box: the URL's own wins, and leaves the query only if it must be split."""
        query = dict(self._query())
        if "bbox" not in query:
            return self, None if "intersects" in query else box
        if (own := _box_across_antimeridian(query["bbox"])) is None:
            return self, None
        rest = urlencode([pair for pair in self._query() if pair[0] != "bbox"])
        return replace(self, url=f"{self.url.partition('?')[0]}?{rest}"), own

    def _parameters(self, filters: Filters, box: Box | None) -> Json:
        since, until = filters.taken.since, filters.taken.until
        wanted = {
            "limit": _PAGE_ITEMS,
            "bbox": box,
            "datetime": (since or until) and f"{_instant(since)}/{_instant(until)}",
            "collections": self.takes_collections and filters.collections,
        }
        own = dict(self._query())
        return {name: value for name, value in wanted.items() if value and name not in own}

    def _request(self, parameters: Json) -> ApiRequest:
        if self.method == "POST":
            return ApiRequest(self.url, parameters)
        path, _, query = self.url.partition("?")
        added = urlencode({name: _as_text(value) for name, value in parameters.items()})
        return ApiRequest(f"{path}?{'&'.join(filter(None, (query, added)))}")

    def _query(self) -> list[tuple[str, str]]:
        return parse_qsl(self.url.partition("?")[2], keep_blank_values=True)


def _box_across_antimeridian(text: str) -> Box | None:
    """Parse a `bbox` without its heights. None unless it crosses the antimeridian."""
    try:
        numbers = [float(each) for each in text.split(",")]
        half = len(numbers) // 2
        west, south, east, north = *numbers[:half][:2], *numbers[half:][:2]
    except ValueError:
        return None
    return (west, south, east, north) if west > east else None


def _instant(moment: datetime | None) -> str:
    return moment.isoformat().replace("+00:00", "Z") if moment else ".."


def _as_text(value: Any) -> str:
    return ",".join(map(str, value)) if isinstance(value, tuple) else str(value)


def search_at(href: str) -> ApiSearch | None:
    """Recognise a `/search` URL without opening it: some APIs refuse a search of everything."""
    return ApiSearch(href) if hrefs.on_web(href) and _endpoint(href) == "search" else None


def search_in(document: Any, href: str) -> ApiSearch | None:
    """Where to search, if this is an API's landing page, one of its collections, or a page."""
    if "features" in mapping(document):
        is_items = _endpoint(href) == "items"
        search = ApiSearch(href, takes_filters=is_items or "?" not in href, takes_collections=False)
        return search if is_items or links(document, "next") else None
    if "conformsTo" in mapping(document) and (searches := links(document, "search")):
        link = max(searches, key=lambda link: link.get("method") == "POST")
        return ApiSearch(_target(link, href), text(link.get("method")) or "GET")
    items = [link for link in links(document, "items") if "html" not in text(link.get("type"))]
    if items and not links(document, "item", "child"):
        return ApiSearch(_target(items[0], href), takes_collections=False)
    return None


def records_of(search: ApiSearch, filters: Filters, fetcher: Fetcher, cursor: Cursor) -> Records:
    """Yield the search's Items. To resume, it pages from the start, since page tokens expire."""
    found = resumed(lambda: _features(search, filters, fetcher), lambda f: _identity(f[0]), cursor)
    for (feature, matched), reached in found:
        yield Record(
            label=f"{hrefs.shown(search.url)} result {reached['count']}",
            message=json.dumps(feature).encode(),
            cursor=reached,
            share=reached["count"] / matched if matched else None,
        )
    flags = " and ".join(filters.flags())
    return f"the API found no Item{flags and f' for this {flags}'}"


def _features(
    search: ApiSearch, filters: Filters, fetcher: Fetcher
) -> Iterator[tuple[Any, float | None]]:
    """Yield each Item once, with the number of matches where that is known."""
    first, *second = search.requests(filters)
    if not second:
        yield from _found(first[0], fetcher)
        return
    [(request, other_box)], in_both = second, set[bytes]()
    for feature, _ in _found(first[0], fetcher):
        if len(in_both) < _MOST_REMEMBERED and may_touch(mapping(feature), other_box):
            in_both.add(_identity(feature))
        yield feature, None
    yield from (
        (each, None) for each, _ in _found(request, fetcher) if _identity(each) not in in_both
    )


def _found(request: ApiRequest, fetcher: Fetcher) -> Iterator[tuple[Any, float | None]]:
    for page in pages(request, fetcher):
        matched = number(page.get("numberMatched") or mapping(page.get("context")).get("matched"))
        yield from ((feature, matched) for feature in listed(page["features"]))


def _identity(feature: Any) -> bytes:
    """Identify an Item by its collection and id, since its signed hrefs differ each time."""
    return json.dumps([mapping(feature).get(name) for name in ("collection", "id")]).encode()


def _endpoint(href: str) -> str:
    """Give the last part of a URL's path."""
    path = href.partition("?")[0].rstrip("/").split("/")[3:]
    return path[-1] if path else ""


def _target(link: Json, href: str) -> str:
    return hrefs.join(href, text(link.get("href")))


def pages(request: ApiRequest, fetcher: Fetcher) -> Iterator[Json]:
    """Yield pages until one has no `next` link. An empty page need not be the last."""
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
    """Build the request of a `next` link. With `merge`, it holds only what has changed."""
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
