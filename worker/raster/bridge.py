"""Shows GDAL a folder that holds one raster and its chosen sidecars, and nothing else."""

import posixpath
from typing import Any

from rasterio.abc import FileContainer

from worker.storage import Blob
from worker.storage.blob import BlobStream

FOLDER = "scene"


class Bridge(FileContainer):
    """Serves blobs to GDAL as the files of one folder.

    An exception cannot cross GDAL's C code, so the first is kept for the caller to raise.
    """

    def __init__(self, blobs: dict[str, Blob]) -> None:
        self.blobs = blobs
        self.fault: BaseException | None = None
        self.overrun: set[Blob] = set()
        """The blobs in which GDAL looked for bytes beyond the end."""

    def open(self, path: str, mode: str = "rb", **options: Any) -> "_Handle":
        if not self.isfile(path) or mode not in ("r", "rb", "rt"):
            raise FileNotFoundError(path)
        return _Handle(self.blobs[posixpath.basename(path)], self)

    def isfile(self, path: str) -> bool:
        folder, name = posixpath.split(path)
        return folder == FOLDER and name in self.blobs

    def isdir(self, path: str) -> bool:
        return path.rstrip("/") == FOLDER

    def ls(self, path: str) -> list[str]:
        return list(self.blobs) if self.isdir(path) else []

    def size(self, path: str) -> int:
        return self.blobs[posixpath.basename(path)].size if self.isfile(path) else 0

    def mtime(self, path: str) -> int:
        return 0

    def rm(self, path: str) -> None:
        raise PermissionError(path)


class _Handle(BlobStream):
    """A blob as a file whose failed reads look like its end, and are reported to the bridge."""

    def __init__(self, blob: Blob, bridge: Bridge) -> None:
        super().__init__(blob)
        self._bridge = bridge

    def _read(self, start: int, stop: int) -> bytes:
        try:
            data = b"" if self._bridge.fault else super()._read(start, stop)
        except BaseException as error:
            self._bridge.fault, data = error, b""
        if start > 0 and len(data) < stop - start:
            self._bridge.overrun.add(self._blob)
        return data
