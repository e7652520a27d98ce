"""Stores a result in its folder: the assets first, and last the Item that lists them."""

import hashlib
import json
from pathlib import Path

import pystac

from worker.common.fields import Json, mapping, text
from worker.results import item as result
from worker.results.collection import COLLECTION_FILE, Collection
from worker.settings.pipeline import CatalogSettings
from worker.storage import Output


class ResultFolder:
    """`files` and `assets` give each asset's file name and fields. They default to a result's."""

    def __init__(
        self,
        output: Output,
        name: str,
        settings: CatalogSettings,
        files: dict[str, str] = result.FILES,
        assets: dict[str, Json] = result.ASSETS,
    ) -> None:
        self._files, self._assets = files, assets
        self._output = output
        self._name = name
        self._collection = Collection(output, settings)
        self.address = result.Address(
            id=name,
            url=self._collection.url(self._key(result.ITEM_FILE)),
            collection=self._collection.id,
            collection_url=self._collection.url(COLLECTION_FILE),
        )

    def reuse(self) -> Json | None:
        """Returns the stored Item, if all of its assets are there and its hrefs still hold."""
        if not self._is_whole(item := self._stored_item()):
            return None
        self._collection.store()
        return item

    def first_created(self) -> str | None:
        """Returns when this result was first stored, if it has been."""
        properties = mapping(self._stored_item().get("properties"))
        return text(properties.get("rooftrace:first_created", properties.get("created"))) or None

    def put_item(self, item: Json) -> None:
        self._collection.store()
        # pypgstac halves doubled backslashes before it parses a line, so they are spelt otherwise.
        line = json.dumps(item, allow_nan=False).replace("\\\\", "\\u005c") + "\n"
        self._output.put_bytes(self._key(result.ITEM_FILE), line.encode(), "application/geo+json")

    def put_asset(self, key: str, file: Path, fields: Json) -> pystac.Asset:
        with file.open("rb") as content:
            digest = hashlib.file_digest(content, "sha256").hexdigest()
        href = self._collection.href(self._key(file.name))
        asset = result.asset(self._assets[key] | fields, href, file.stat().st_size, digest)
        self._output.put(self._key(file.name), file, str(asset.media_type))
        return asset

    def _stored_item(self) -> Json:
        try:
            return mapping(json.loads(self._output.get(self._key(result.ITEM_FILE)) or b"{}"))
        except ValueError:
            return {}

    def _is_whole(self, item: Json) -> bool:
        assets = {key: mapping(mapping(item.get("assets")).get(key)) for key in self._files}
        is_ours = (item.get("id"), item.get("collection")) == (self._name, self._collection.id)
        return is_ours and all(
            assets[key].get("href") == self._collection.href(self._key(file))
            and assets[key].get("file:size") == self._output.size(self._key(file))
            for key, file in self._files.items()
        )

    def _key(self, file: str) -> str:
        return f"{self._name}/{file}"
