"""Writes the Collection of an output's results, and gives the hrefs at which readers find them.

Its file says nothing that depends on the results, so workers that write it at the same moment write
the same bytes, and need no lock.
"""

import json
from contextlib import suppress
from pathlib import Path

from worker.common.fields import Json, listed, mapping
from worker.results.item import ASSETS
from worker.settings.pipeline import CatalogSettings
from worker.storage import Output

COLLECTION_FILE = "collection.json"


class Collection:
    def __init__(self, output: Output, settings: CatalogSettings) -> None:
        self.id = settings.collection
        self._output = output
        self._public_url = settings.public_url

    def href(self, key: str) -> str:
        """Returns where readers find an object of the output."""
        return f"{self._public_url}/{key}" if self._public_url else self._output.href(key)

    def url(self, key: str) -> str:
        """Like `href`, but never a plain path, which STAC refuses in a `self` link."""
        href = self.href(key)
        return Path(href).as_uri() if href.startswith("/") else href

    def store(self) -> None:
        """Writes the file if it is missing or out of date, and keeps what a user has put in it."""
        stored = self._stored()
        links = [each for each in listed(stored.get("links")) if mapping(each).get("rel") != "self"]
        own = {"rel": "self", "href": self.url(COLLECTION_FILE), "type": "application/json"}
        if stored.get("id") != self.id or own not in listed(stored.get("links")):
            document = _described() | stored | {"id": self.id, "links": [own, *links]}
            text = json.dumps(document) + "\n"  # one line, as pypgstac reads it
            self._output.put_bytes(COLLECTION_FILE, text.encode(), "application/json")

    def _stored(self) -> Json:
        with suppress(ValueError):
            return mapping(json.loads(self._output.get(COLLECTION_FILE) or b"{}"))
        return {}


def _described() -> Json:
    return {
        "type": "Collection",
        "stac_version": "1.1.0",
        "title": "Building footprints",
        "description": "Building footprints that Rooftrace found in satellite imagery. "
        "Each Item is one run on one scene.",
        "keywords": ["buildings", "footprints"],
        "license": "other",
        "extent": {
            "spatial": {"bbox": [[-180, -90, 180, 90]]},
            "temporal": {"interval": [[None, None]]},
        },
        "item_assets": ASSETS,
    }
