"""Shows GDAL a folder that holds one raster and its chosen sidecars, and nothing else."""

import io
import posixpath
from typing import Any

from rasterio.abc import FileContainer

from worker.storage import Blob

FOLDER = "scene"


class Bridge(FileContainer):
    """An exception cannot cross GDAL's C code, so the first is kept for the caller to raise."""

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


class _Handle(io.RawIOBase):
    def __init__(self, blob: Blob, bridge: Bridge) -> None:
        self._blob = blob
        self._bridge = bridge
        self._position = 0

    def read(self, size: int = -1) -> bytes:
        if self._bridge.fault:
            return b""
        start = self._position
        try:
            data = self._blob.read(start, self._blob.size if size < 0 else start + size)
        except BaseException as error:
            self._bridge.fault = error
            return b""
        if start > 0 and len(data) < size:
            self._bridge.overrun.add(self._blob)
        self._position += len(data)
        return data

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self._position = offset + (0, self._position, self._blob.size)[whence]
        return self._position

    def tell(self) -> int:
        return self._position
