"""A STAC API's search, a page at a time."""

import json
from collections.abc import Iterator
from typing import Any

from pystac import Link
from pystac_client import ItemSearch
from pystac_client.exceptions import APIError
from pystac_client.stac_api_io import StacApiIO
from urllib3 import Retry

from worker.replay.catalogs import links
from worker.replay.filters import Filters
from worker.replay.records import Cursor, Record, resumed
from worker.settings import Settings
from worker.stac.fields import Json, listed, mapping, number, text
from worker.storage import hrefs
from worker.storage.allowed import allowing_prefix
from worker.stream import StreamError

_PAGE_ITEMS = 100
_RETRIES = Retry(
    5, backoff_factor=1, status_forcelist=(429, 500, 502, 503, 504), allowed_methods=None
)


def search_link(document: Any, href: str) -> Json | None:
    """Where to search, if this is an API's landing page, one of its collections, or a search."""
    if "features" in mapping(document):
        return {"href": href} if links(document, "next") else None
    if "conformsTo" in mapping(document) and (searches := links(document, "search")):
        return max(searches, key=lambda link: link.get("method") == "POST")
    pages = [link for link in links(document, "items") if "html" not in text(link.get("type"))]
    return pages[0] if pages and not links(document, "item", "child") else None


def records_of(
    link: Json, href: str, filters: Filters, settings: Settings, cursor: Cursor
) -> Iterator[Record]:
    """To resume, it pages from the start again: a page's token does not last."""
    url = hrefs.join(href, text(link.get("href")))
    search = ItemSearch(url, method=link.get("method", "GET"), **_query(link, url, filters))
    found = resumed(lambda: _features(search, settings), _identity, cursor)
    for (feature, matched), reached in found:
        yield Record(
            label=f"{hrefs.shown(url)} result {reached['count']}",
            message=json.dumps(feature).encode(),
            cursor=reached,
            share=reached["count"] / matched if matched else None,
        )


def _query(link: Json, url: str, filters: Filters) -> Json:
    """A search that the user wrote is left as it is. The filters apply here too, in any case."""
    if "?" in url and "rel" not in link:
        return {}
    taken = filters.taken
    return {
        "limit": _PAGE_ITEMS,
        "bbox": filters.box,
        "datetime": (taken.since, taken.until) if taken.since or taken.until else None,
        "collections": filters.collections or None if link.get("rel") == "search" else None,
    }


def _identity(found: tuple[Any, float | None]) -> bytes:
    """Not its content, whose signed hrefs differ each time."""
    return json.dumps([mapping(found[0]).get(name) for name in ("collection", "id")]).encode()


def _features(search: ItemSearch, settings: Settings) -> Iterator[tuple[Any, float | None]]:
    for page in _pages(search, settings):
        matched = number(page.get("numberMatched") or mapping(page.get("context")).get("matched"))
        yield from ((feature, matched) for feature in listed(page["features"]))


def _pages(search: ItemSearch, settings: Settings) -> Iterator[Json]:
    """`pages_as_dicts` stops at an empty page that has a next one, and follows links anywhere."""
    api = StacApiIO(timeout=60, max_retries=_RETRIES)
    url, link = search.url, None
    while True:
        allowing_prefix(url, settings.allowed_prefixes)
        try:
            target = Link.from_dict(link | {"href": url}) if link else url
            page = mapping(
                api.read_json(target, method=search.method, parameters=search.get_parameters())
            )
        except (APIError, ValueError) as error:
            raise StreamError(f"the search at {hrefs.shown(url)} failed: {error}") from None
        if "features" not in page:
            raise StreamError(f"{hrefs.shown(url)} did not answer with a page of Items")
        yield page
        following = next(iter(links(page, "next")), None)
        if following is None:
            return
        if following == link:
            raise StreamError(f"{hrefs.shown(url)} names itself as its next page")
        url, link = hrefs.join(url, text(following.get("href"))), following
        if hrefs.scheme(url) not in ("http", "https"):
            raise StreamError(f"the next page, {hrefs.shown(url)}, is not on the web")
