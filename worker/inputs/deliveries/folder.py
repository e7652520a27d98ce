"""One folder of a delivery, in which its metadata names other files."""

import re
from collections import defaultdict
from collections.abc import Iterable
from contextlib import closing
from functools import cached_property
from urllib.parse import unquote

from worker.common.errors import InvalidInputError, RooftraceError
from worker.common.fields import quoted
from worker.common.file_types import HEAD_BYTES
from worker.inputs.deliveries import names
from worker.inputs.deliveries.headers import RasterHeader, read_header
from worker.storage import Blob, Reader, hrefs
from worker.storage.blob import is_lasting

MOST_FILES = 10_000

_LARGEST_DOWNLOAD = 64 * 2**20
_LEADS_OUT = re.compile(r"^/|^[A-Za-z][\w+.-]*:|(^|/)\.\.(/|$)|\?|[\x00-\x1f]")


class DeliveryFolder:
    """Opens a folder's files by name, in any case, since copying between systems changes it."""

    def __init__(self, reader: Reader, inside: str, files: Iterable[str] | None) -> None:
        """`inside` is the href of a file in it. `files` is None where it cannot be listed."""
        self._reader, self._inside = reader, inside
        self.is_listed = files is not None
        self._hrefs = {hrefs.name(href): href for href in files or [inside]}
        self._by_lower = {name.lower(): href for name, href in self._hrefs.items()}
        self.names = sorted(self._hrefs)

    @classmethod
    def around(cls, href: str, reader: Reader) -> "DeliveryFolder":
        try:
            entries = reader.listing(hrefs.beside(href, ""), limit=MOST_FILES, recursive=False)
        except RooftraceError as error:
            if not is_lasting(error):
                raise
            return cls(reader, href, None)
        return cls(reader, href, [each.href for each in entries if not each.key.endswith("/")])

    def href(self, name: str) -> str:
        """Returns the href of a file, there or not. Refuses a name that leads out of the folder."""
        path = re.sub(r"^(\./)+", "", name.replace("\\", "/"))
        if _LEADS_OUT.search(path) or _LEADS_OUT.search(unquote(path).replace("\\", "/")):
            detail = f"the metadata names {quoted(name)}, which is outside its delivery"
            raise InvalidInputError("href_not_allowed", detail)
        return self.listed(path) or hrefs.beside(self._inside, path)

    def listed(self, name: str) -> str | None:
        return self._hrefs.get(name) or self._by_lower.get(name.lower())

    def raster(self, name: str, *other_stems: str) -> str:
        """Finds a raster under its own name, or under one that a conversion would have given it."""
        href, endings = self.href(name), ("tif", "tiff", "jp2", "ntf")
        others = (f"{stem}.{end}" for stem in (names.stem(name), *other_stems) for end in endings)
        return next(filter(None, map(self.listed, (name, *others))), href)

    def rasters_of(self, product: str) -> list[str]:
        """Lists the rasters that have a product's name, but for their row and column."""
        return self._rasters.get(product.lower(), [])

    def has_raster_named_after(self, metadata_name: str) -> bool:
        return names.product_name(metadata_name) in self._named_after

    def header(self, href: str) -> RasterHeader | None:
        return read_header(href, self._reader)

    def head(self, name: str) -> bytes | None:
        """Returns a file's first bytes, or None if it is not there."""
        if self.listed(name):
            blob: Blob | None = self._reader.open(self.href(name))
        elif self.is_listed and "/" not in name:
            blob = None
        else:
            blob = self._reader.open_if_there(self.href(name), download_limit=_LARGEST_DOWNLOAD)
        if blob is None:
            return None
        with closing(blob):
            return blob.read(0, HEAD_BYTES)

    def read(self, name: str) -> bytes | None:
        is_there = self.listed(name) or self.head(name) is not None
        return self._reader.document(self.href(name)) if is_there else None

    @cached_property
    def _rasters(self) -> dict[str, list[str]]:
        rasters = defaultdict(list)
        for name in filter(names.is_raster, self.names):
            rasters[names.stem(names.untiled(name)).lower()].append(name)
        return rasters

    @cached_property
    def _named_after(self) -> set[str]:
        return set().union(*map(names.named_after, filter(names.is_scene, self.names)))
