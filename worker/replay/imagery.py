"""Reads imagery that comes with no STAC: vendors' deliveries, zips and plain rasters."""

from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import dataclass, field, replace
from functools import partial

from worker.common.errors import OutageError, RooftraceError, SkipError
from worker.inputs import deliveries
from worker.inputs.deliveries import Found
from worker.inputs.deliveries.names import is_raster, is_zip
from worker.inputs.stac.source import Source
from worker.replay.records import (
    Cursor,
    Fetcher,
    Record,
    Records,
    resumed,
    unreadable,
)
from worker.storage import Entry, hrefs
from worker.storage.blob import too_many

_MOST_IN_A_FOLDER = 200_000


@dataclass
class _FileGroup:
    """Files that are looked at together: one zip, or a folder's own other imagery."""

    key: str
    href: str
    files: list[Entry] = field(default_factory=list)


def records_at(href: str, fetcher: Fetcher, cursor: Cursor) -> Records | None:
    """Give the scenes of a source that is one file, or None if it is not imagery."""
    reader = fetcher.reader()
    if is_raster(hrefs.name(href)):  # or a misspelt name would be sent as a scene
        fetcher.retry(lambda: reader.open(href)).close()
    try:
        scenes = fetcher.retry(lambda: deliveries.scenes_at(href, reader))
    except SkipError as skip:
        scenes = [skip]
    return None if scenes is None else _records([Found(href, each) for each in scenes], cursor)


def records_under(
    folder: str, fetcher: Fetcher, cursor: Cursor, has_item: Callable[[Source], bool]
) -> Iterator[Record]:
    """Yield a folder's scenes. The cursor counts the groups done, and the scenes of the next."""
    done, inner = (cursor["groups"], cursor["inner"]) if cursor else (None, None)
    groups = partial(_groups, folder, fetcher)
    for group, reached in resumed(groups, lambda group: ascii(group.key).encode(), done):
        found = _scenes(group, fetcher)
        new = [f for f in found if not (isinstance(f.entry, Source) and has_item(f.entry))]
        for record in _records(new, inner, group.key):
            yield replace(record, cursor={"groups": done, "inner": record.cursor})
        done, inner = reached, None


def _groups(folder: str, fetcher: Fetcher) -> Iterator[_FileGroup]:
    """Group files by folder. A listing mixes in subfolders, so a group waits until it is left."""
    waiting: list[_FileGroup] = []
    for entry in fetcher.reader().walk(folder):
        name = entry.key.rpartition("/")[2]
        while waiting and not entry.key.startswith(waiting[-1].key):
            yield waiting.pop()
        if is_zip(name):
            yield _FileGroup(entry.key, entry.href, [entry])
        elif deliveries.is_imagery(name):
            if not waiting or waiting[-1].key != entry.key.removesuffix(name):
                waiting.append(
                    _FileGroup(entry.key.removesuffix(name), hrefs.beside(entry.href, ""))
                )
            if len(waiting[-1].files) <= _MOST_IN_A_FOLDER:
                waiting[-1].files.append(entry)
    yield from reversed(waiting)


def _scenes(group: _FileGroup, fetcher: Fetcher) -> list[Found]:
    if len(group.files) > _MOST_IN_A_FOLDER:
        return [Found(group.href, too_many(group.href, _MOST_IN_A_FOLDER))]
    try:
        with closing(fetcher.reader()) as reader:
            return fetcher.retry(lambda: deliveries.scenes_among(group.files, reader))
    except OutageError:
        raise
    except RooftraceError as fault:
        return [Found(group.href, fault)]


def _records(scenes: list[Found], cursor: Cursor, group: str = "") -> Records:
    for found, reached in resumed(lambda: iter(scenes), partial(_identity, group), cursor):
        if isinstance(found.entry, Source):
            message = found.entry.to_json()
            yield Record(label=hrefs.shown(found.href), message=message, cursor=reached)
        else:
            yield replace(unreadable(found.href, found.entry), cursor=reached)
    return "it holds no scene"


def _identity(group: str, found: Found) -> bytes:
    name = found.entry.id if isinstance(found.entry, Source) else None
    return ascii([group, hrefs.name(found.href), name]).encode()
