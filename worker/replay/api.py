"""The Items that a STAC API finds."""

import json
from collections.abc import Iterator
from typing import Any

from worker.common.fields import Json, listed, mapping, number, text
from worker.replay.catalogs import links
from worker.replay.filters import Filters, may_touch
from worker.replay.pages import pages
from worker.replay.records import Cursor, Fetcher, Record, Records, resumed
from worker.replay.search import Search
from worker.storage import hrefs
from worker.storage.api import ApiRequest

_MOST_REMEMBERED = 1_000_000  # beyond it an item may be sent twice, which does no harm


def search_at(href: str) -> Search | None:
    """A `/search` URL is not opened to see what it is: some APIs refuse a search of everything."""
    return Search(href) if hrefs.on_web(href) and _endpoint(href) == "search" else None


def search_in(document: Any, href: str) -> Search | None:
    """Where to search, if this is an API's landing page, one of its collections, or a page."""
    if "features" in mapping(document):
        is_items = _endpoint(href) == "items"
        search = Search(href, takes_filters=is_items or "?" not in href, takes_collections=False)
        return search if is_items or links(document, "next") else None
    if "conformsTo" in mapping(document) and (searches := links(document, "search")):
        link = max(searches, key=lambda link: link.get("method") == "POST")
        return Search(_target(link, href), text(link.get("method")) or "GET")
    items = [link for link in links(document, "items") if "html" not in text(link.get("type"))]
    if items and not links(document, "item", "child"):
        return Search(_target(items[0], href), takes_collections=False)
    return None


def records_of(search: Search, filters: Filters, fetcher: Fetcher, cursor: Cursor) -> Records:
    """To resume, it pages from the start again: a page's token does not last."""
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
    search: Search, filters: Filters, fetcher: Fetcher
) -> Iterator[tuple[Any, float | None]]:
    """Each with how many there are, where that is known. An Item on the antimeridian comes once."""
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
    """Not its content, whose signed hrefs differ each time."""
    return json.dumps([mapping(feature).get(name) for name in ("collection", "id")]).encode()


def _endpoint(href: str) -> str:
    """The last part of its path."""
    path = href.partition("?")[0].rstrip("/").split("/")[3:]
    return path[-1] if path else ""


def _target(link: Json, href: str) -> str:
    return hrefs.join(href, text(link.get("href")))
