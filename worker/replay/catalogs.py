"""Reads static catalogs, walking their links as plain JSON, since pystac keeps all it reads."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from worker.common.errors import InvalidInputError, OutageError, RooftraceError
from worker.common.fields import Json, listed, mapping, text, word
from worker.inputs.stac import decode
from worker.replay.files import LARGEST_DOCUMENT
from worker.replay.records import (
    Cursor,
    Fetcher,
    Record,
    Records,
    resumed,
    unreadable,
)
from worker.storage import hrefs

_DEEPEST = 64


def links(document: Any, *relations: str) -> list[Json]:
    every = map(mapping, listed(mapping(document).get("links")))
    return [link for link in every if word(link.get("rel")) in relations]


def is_catalog(document: Any) -> bool:
    """Whether it is a catalog or a collection. Before STAC 1.0 a catalog had no `type`."""
    kind = word(mapping(document).get("type"))
    return kind in ("catalog", "collection") or (
        not kind and bool(links(document, "child", "item"))
    )


def records_of(catalog: Json, href: str, fetcher: Fetcher, cursor: Cursor) -> Records:
    """Yield a catalog's Items. To resume, it reads the catalogs again but not their Items."""
    walk = resumed(
        lambda: _walk(catalog, (href,), fetcher), lambda step: ascii(step[0]).encode(), cursor
    )
    for (target, fault), reached in walk:
        record = unreadable(target, fault) if fault else _item(target, fetcher)
        yield replace(record, cursor=reached)
    return "neither the catalog nor any of its children has an `item` link"


def _walk(
    catalog: Any, path: tuple[str, ...], fetcher: Fetcher
) -> Iterator[tuple[str, RooftraceError | None]]:
    """Yield each item's href, and each href that hides items behind a fault."""
    for link in links(catalog, "child", "item"):
        target = hrefs.join(path[-1], text(link.get("href")))
        if not text(link.get("href")):
            yield path[-1], InvalidInputError("not_stac", "one of its links has no href")
        elif word(link["rel"]) == "item":
            yield target, None
        elif target not in path:
            yield from _descend(target, path, fetcher)


def _descend(
    href: str, path: tuple[str, ...], fetcher: Fetcher
) -> Iterator[tuple[str, RooftraceError | None]]:
    try:
        child = decode.parse(
            decode.as_text(decode.unpack(_fetch(href, fetcher, LARGEST_DOCUMENT), LARGEST_DOCUMENT))
        )
        if len(path) > _DEEPEST:
            raise decode.too_deep()
    except OutageError:
        raise
    except RooftraceError as fault:
        yield href, fault
        return
    if is_catalog(child):
        yield from _walk(child, (*path, href), fetcher)
    else:
        yield href, None  # whatever it is, it is judged as an item and not passed over


def _item(href: str, fetcher: Fetcher) -> Record:
    try:
        return Record(label=hrefs.shown(href), message=_fetch(href, fetcher), location=href)
    except OutageError:
        raise
    except RooftraceError as fault:
        return unreadable(href, fault)


def _fetch(href: str, fetcher: Fetcher, limit: int | None = None) -> bytes:
    return fetcher.retry(lambda: fetcher.reader().document(href, limit))
