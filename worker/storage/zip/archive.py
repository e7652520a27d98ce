"""Reads and checks a zip's directory, and lists and opens its members."""

import posixpath
import re
import struct
import weakref
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import suppress

from worker.common.errors import InvalidInputError
from worker.storage import hrefs
from worker.storage.allowed import refused
from worker.storage.backends.store import Entry, top_level
from worker.storage.blob import Blob, BlobStream, missing
from worker.storage.ranges.downloads import Downloads
from worker.storage.zip.members import damaged, open_member, unsupported

MOST_ENTRIES = 10_000
LARGEST_UNPACKED = 200 * 2**30
_LARGEST_DIRECTORY = 512 * MOST_ENTRIES
_UTF8_FLAG, _UNICODE_PATH_FIELD = 0x800, 0x7075


class Zip:
    """A zip as a folder. It closes its blob when neither it nor a member is in use any more."""

    def __init__(self, blob: Blob, downloads: Downloads) -> None:
        self.close = weakref.finalize(self, blob.close)
        self._blob, self._downloads = blob, downloads
        self._members = _members(blob)

    def open(self, href: str, name: str) -> Blob:
        if re.search(r"(?i)\.zip!/", name):
            raise unsupported(self._blob.href, "holds a zip in a zip")
        if (member := self._members.get(_tidy(name))) is None:
            raise missing(href)
        return open_member(href, member, self._blob, self._downloads, owner=self)

    def walk(self, folder: str) -> Iterator[Entry]:
        prefix = f"{_tidy(folder)}/".removeprefix("./")
        for name in sorted(name for name in self._members if name.startswith(prefix)):
            href, size = hrefs.inside(self._blob.href, name), self._members[name].file_size
            yield Entry(name.removeprefix(prefix), href, size)

    def children(self, folder: str) -> Iterator[Entry]:
        prefix = f"{_tidy(folder)}/".removeprefix("./")
        return top_level(self.walk(folder), lambda key: hrefs.inside(self._blob.href, prefix + key))


def _members(blob: Blob) -> dict[str, zipfile.ZipInfo]:
    """Returns the files by name, without the copies of their attributes that macOS adds."""
    entries = _directory(blob)
    if len(entries) > MOST_ENTRIES:
        raise _too_large(blob, f"has over {MOST_ENTRIES:,} entries")
    if sum(entry.file_size for entry in entries) > LARGEST_UNPACKED:
        raise _too_large(blob, f"unpacks to over {LARGEST_UNPACKED // 2**30} GiB")
    for entry in entries:
        entry.filename = _true_name(entry)
        if re.search(r"^([/\\]|[A-Za-z]:)|(^|[/\\])\.\.($|[/\\])", entry.filename):
            raise refused(blob.href, f"its entry {entry.filename[:200]!r} leads outside it")
    files = (each for each in entries if each.filename[-1:] not in ("", "/", "\\"))
    return {
        _tidy(each.filename): each for each in files if not each.filename.startswith("__MACOSX")
    }


def _true_name(entry: zipfile.ZipInfo) -> str:
    """Decodes a name that lacks the flag for UTF-8, which zipfile takes for code page 437.

    Linux and macOS write UTF-8 with no flag, and Windows tools add it in an extra field.
    """
    if entry.flag_bits & _UTF8_FLAG:
        return entry.filename
    name, extra = entry.orig_filename.encode("cp437"), entry.extra
    while len(extra) >= 4:
        kind, length = struct.unpack_from("<HH", extra)
        if kind == _UNICODE_PATH_FIELD and extra[4:9] == struct.pack("<BI", 1, zlib.crc32(name)):
            name = extra[9 : 4 + length]
        extra = extra[4 + length :]
    with suppress(UnicodeDecodeError):
        return name.decode().partition("\0")[0]
    return entry.filename


def _directory(blob: Blob) -> list[zipfile.ZipInfo]:
    try:
        with zipfile.ZipFile(_DirectoryStream(blob)) as archive:
            return archive.infolist()
    except NotImplementedError as error:
        raise unsupported(blob.href, f"needs {error}") from None
    except (zipfile.BadZipFile, OSError, ValueError):
        raise damaged(blob.href, "it is cut off, one of several volumes, or no zip") from None


class _DirectoryStream(BlobStream):
    """Refuses a huge directory, which zipfile would read and parse all at once."""

    def read(self, size: int = -1) -> bytes:
        if size > _LARGEST_DIRECTORY:
            raise _too_large(self._blob, f"has a directory too large for {MOST_ENTRIES:,} entries")
        return super().read(size)


def _tidy(name: str) -> str:
    return posixpath.normpath(name.replace("\\", "/"))


def _too_large(blob: Blob, what: str) -> InvalidInputError:
    return InvalidInputError("too_large", f"{hrefs.shown(blob.href)} {what}")
