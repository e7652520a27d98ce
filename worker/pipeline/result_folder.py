"""A result's folder in the output: its assets first, and last the Item that vouches for them."""

import hashlib
import json
from pathlib import Path

import pystac

from worker.products.writer import FILES
from worker.stac import result
from worker.stac.fields import Json, mapping
from worker.storage import Output

_ITEM_FILE = "item.json"


class ResultFolder:
    def __init__(self, output: Output, name: str) -> None:
        self._output = output
        self._name = name

    @property
    def item_href(self) -> str:
        return self._output.href(self._key(_ITEM_FILE))

    def stored(self) -> Json | None:
        """The result of earlier work, if all of it is still there."""
        try:
            item = mapping(json.loads(self._output.get(self._key(_ITEM_FILE)) or b"{}"))
        except ValueError:
            return None
        assets = mapping(item.get("assets"))
        is_whole = item.get("id") == self._name and all(
            (asset := mapping(assets.get(key))).get("href") == self._output.href(self._key(file))
            and asset.get("file:size") == self._output.size(self._key(file))
            for key, file in FILES.items()
        )
        return item if is_whole else None

    def put_item(self, item: Json) -> None:
        text = json.dumps(item, allow_nan=False) + "\n"
        self._output.put_bytes(self._key(_ITEM_FILE), text.encode(), "application/geo+json")

    def put_asset(self, key: str, file: Path, fields: Json) -> pystac.Asset:
        with file.open("rb") as content:
            digest = hashlib.file_digest(content, "sha256").hexdigest()
        href = self._output.href(self._key(file.name))
        asset = result.asset(key, href, file.stat().st_size, digest, fields)
        self._output.put(self._key(file.name), file, str(asset.media_type))
        return asset

    def _key(self, file: str) -> str:
        return f"{self._name}/{file}"
