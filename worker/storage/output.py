"""Where results go. Whatever fails here is an outage: no item is to blame for it."""

import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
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

    @contextmanager
    def _on_disk(self, key: str) -> Iterator[Path]:
        try:
            yield Path(self.href(key))
        except OSError as error:
            detail = f"cannot store {self.href(key)}: {error.strerror}"
            raise OutageError("output_store", detail) from None
