"""The files under a folder or an S3 prefix, in an order that a cursor can name a place in."""

import heapq
import os
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from botocore.exceptions import BotoCoreError, ClientError

from worker.errors import OutageError, RooftraceError
from worker.replay.files import LINES, found_file
from worker.replay.records import Cursor, Record, unreadable
from worker.settings import Settings
from worker.storage import hrefs, s3
from worker.storage.reader import bucket_terms
from worker.stream import StreamError

_SUFFIXES = (".json", ".geojson", ".parquet", ".geoparquet", *LINES)
_NAMES_AT_ONCE = 20_000


def records_under(href: str, settings: Settings, cursor: Cursor) -> Iterator[Record]:
    root = href.rstrip("/")
    start, inner = (cursor["key"], cursor["inner"]) if cursor else ("", None)
    if hrefs.scheme(root) == "s3":
        keys = _keys(f"{root}/", start, settings)
    else:
        root = hrefs.local_path(root)
        keys = ("/".join(parts) for parts in _files(Path(root), tuple(start.split("/")), ()))
    for key in keys:
        if key.lower().removesuffix(".gz").endswith(_SUFFIXES):
            for record in _records(f"{root}/{key}", settings, inner if key == start else None):
                yield replace(record, cursor={"key": key, "inner": record.cursor}, share=None)


def has_objects(prefix: str, settings: Settings) -> bool:
    return next(_keys(prefix.rstrip("/") + "/", "", settings), None) is not None


def _records(href: str, settings: Settings, cursor: Cursor) -> Iterator[Record]:
    try:
        yield from found_file(href, settings, cursor)
    except OutageError:
        raise
    except RooftraceError as fault:
        yield unreadable(href, fault)


def _keys(prefix_href: str, start: str, settings: Settings) -> Iterator[str]:
    """From `start` on, itself included, and without the prefix."""
    bucket, prefix = hrefs.bucket_and_key(prefix_href)
    anonymous, we_pay = bucket_terms(bucket, settings)
    request = {"Bucket": bucket, "Prefix": prefix, "StartAfter": prefix + start[:-1]}
    if we_pay and not anonymous:
        request["RequestPayer"] = "requester"
    try:
        pages = s3.client(anonymous=anonymous).get_paginator("list_objects_v2")
        for page in pages.paginate(**request):  # type: ignore[arg-type]
            keys = (each["Key"].removeprefix(prefix) for each in page.get("Contents", ()))
            yield from (key for key in keys if key >= start)
    except (BotoCoreError, ClientError) as error:
        raise StreamError(f"cannot list {prefix_href}: {error}") from None


def _files(
    folder: Path, start: tuple[str, ...], above: tuple[Path, ...]
) -> Iterator[tuple[str, ...]]:
    """Each file's path in parts, from `start` on. A link back to a folder above is not followed."""
    if folder.resolve() in above:
        return
    for name in _names(folder, start[0] if start else ""):
        if not (folder / name).is_dir():
            yield (name,)
            continue
        onward = start[1:] if start[:1] == (name,) else ()
        for parts in _files(folder / name, onward, (*above, folder.resolve())):
            yield (name, *parts)


def _names(folder: Path, start: str) -> Iterator[str]:
    """In order, from `start` on. A huge folder is scanned again and again rather than held."""
    while True:
        try:
            with os.scandir(folder) as entries:
                later = (entry.name for entry in entries if entry.name >= start)
                names = heapq.nsmallest(_NAMES_AT_ONCE, later)
        except OSError as error:
            raise StreamError(f"cannot list {folder}: {error.strerror}") from None
        yield from names
        if len(names) < _NAMES_AT_ONCE:
            return
        start = names[-1] + "\0"
