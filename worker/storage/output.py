"""Where results go. Whatever fails here is an outage: no item is to blame for it."""

import os
import shutil
import tempfile
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from worker.errors import OutageError
from worker.storage import hrefs


class Output:
    """A folder, on a disk or in a bucket. An object appears in it whole or not at all."""

    def __init__(self, url: str) -> None:
        url = hrefs.absolute(url)
        self._in_bucket = hrefs.scheme(url) == "s3"
        self._url = (url if self._in_bucket else hrefs.local_path(url)).rstrip("/")

    def href(self, key: str) -> str:
        return f"{self._url}/{key}"

    def get(self, key: str) -> bytes | None:
        if self._in_bucket:
            from worker.storage import s3

            return s3.read_output(self.href(key))
        with self._on_disk(key) as path:
            return path.read_bytes() if path.is_file() else None

    def size(self, key: str) -> int | None:
        if self._in_bucket:
            from worker.storage import s3

            return s3.output_size(self.href(key))
        with self._on_disk(key) as path:
            return path.stat().st_size if path.is_file() else None

    def put(self, key: str, file: Path, media_type: str) -> None:
        if self._in_bucket:
            from worker.storage import s3

            s3.upload(file, self.href(key), media_type)
            return
        with self._on_disk(key) as path:
            path.parent.mkdir(parents=True, exist_ok=True)
            partial = path.with_name(f".{uuid.uuid4().hex}.partial")
            try:
                shutil.copyfile(file, partial)
                partial.replace(path)
            finally:
                partial.unlink(missing_ok=True)

    def put_bytes(
        self, key: str, body: bytes, media_type: str = "application/octet-stream"
    ) -> None:
        try:
            with tempfile.NamedTemporaryFile() as file:
                file.write(body)
                file.flush()
                self.put(key, Path(file.name), media_type)
        except OSError as error:
            raise OutageError("output_store", f"no scratch space: {error}") from None

    def listing(self, folder: str) -> Iterator[tuple[str, float]]:
        """The key and the time of last change of each object at any depth in a folder."""
        if self._in_bucket:
            from worker.storage import s3

            for href, changed in s3.list_output(self.href(f"{folder}/")):
                yield href.removeprefix(self.href("")), changed
            return
        with self._on_disk(folder) as path:
            for parent, _, names in os.walk(path):
                for file in (Path(parent, name) for name in names):
                    with suppress(FileNotFoundError):  # another worker has removed it
                        yield file.relative_to(self._url).as_posix(), file.stat().st_mtime

    def remove(self, folder: str) -> None:
        """Removes a folder and all that it holds, if it is there."""
        if self._in_bucket:
            from worker.storage import s3

            for key, _ in self.listing(folder):
                s3.delete_output(self.href(key))
            return
        with self._on_disk(folder) as path:
            shutil.rmtree(path, ignore_errors=True)
            if "/" in folder:
                with suppress(OSError):  # as in a bucket, a folder ends with its last object
                    path.parent.rmdir()

    @contextmanager
    def _on_disk(self, key: str) -> Iterator[Path]:
        try:
            yield Path(self.href(key))
        except OSError as error:
            detail = f"cannot store {self.href(key)}: {error.strerror}"
            raise OutageError("output_store", detail) from None
