"""One Item as it came, with what is needed to find its assets."""

import json
import re
from dataclasses import dataclass, replace
from typing import Any

from worker.common.errors import InvalidInputError
from worker.common.fields import Json, listed, mapping, quoted, text, word
from worker.storage import Access, hrefs

LONGEST_ID = 1024
DELIVERY = "rooftrace:delivery"
"""The property that marks an Item of our own making, and says how to place its rasters."""
DELIVERY_VERSION = 1


@dataclass(frozen=True)
class Source:
    """An Item whose asset hrefs are absolute wherever a base was known."""

    id: str
    document: Json
    href: str | None = None
    """Where the Item itself lives, if that is known."""
    bare: bool = False
    """Made up for rasters that came with no Item, so all of its assets are one scene."""
    sun_is_fixed: bool = False
    """The user gave the sun, so the picture does not overrule it."""
    access: Access | None = None
    """What may be opened for it. None is what a message may name. No message can set it."""

    @property
    def properties(self) -> Json:
        return mapping(self.document.get("properties"))

    @property
    def assets(self) -> dict[str, Json]:
        assets = mapping(self.document.get("assets"))
        return {key: asset for key, asset in assets.items() if isinstance(asset, dict)}

    def stating(self, properties: Json) -> "Source":
        """The item with these properties in place of whatever it or its assets say."""
        assets = {
            key: {name: value for name, value in asset.items() if name not in properties}
            for key, asset in self.assets.items()
        }
        stated = {"properties": self.properties | properties, "assets": assets}
        return replace(self, document=self.document | stated)

    def to_json(self) -> bytes:
        """A message for this item alone, which needs no base."""
        links = listed(self.document.get("links"))
        if self.href:
            others = [link for link in links if word(mapping(link).get("rel")) != "self"]
            links = [*others, {"rel": "self", "href": self.href}]
        document = self.document | {"type": "Feature", "links": links}
        return json.dumps(document, separators=(",", ":")).encode()


def read_item(item: Json, *, location: str | None, shared: bool, base_url: str | None) -> Source:
    """`location` is where the document was fetched; `shared` says that it holds other items too."""
    identifier = _identifier(item.get("id"))
    for name in ("properties", "assets"):
        if not isinstance(item.get(name) or {}, dict):
            raise InvalidInputError("invalid_item", f"the item's `{name}` is not an object")
    own = _self_link(item, location or base_url)
    href = (own or location) if shared else (location or own)
    base = href or base_url
    if location and hrefs.scheme(location) == "file":
        base = location  # a saved copy's assets lie beside it, whatever its self link says
    assets = {key: _resolved(asset, base) for key, asset in mapping(item.get("assets")).items()}
    if _is_made_up(item):
        return Source(identifier, item | {"assets": assets}, bare=True)
    return Source(identifier, item | {"assets": assets}, href)


def bare_raster(href: str) -> Source:
    """An Item for a raster that has none."""
    name = hrefs.name(hrefs.shown(href))
    return made_up(name.rpartition(".")[0] or name, {"pan": {"href": href}})


def made_up(
    name: str,
    assets: Json,
    properties: Json | None = None,
    placement: Json | None = None,
    geometry: Json | None = None,
) -> Source:
    """An Item for the tiles of one scene."""
    identifier = name.encode(errors="replace").decode()[:LONGEST_ID].strip() or "scene"
    properties = (properties or {}) | {DELIVERY: {"version": DELIVERY_VERSION, **(placement or {})}}
    item = {"id": identifier, "geometry": geometry, "properties": properties, "assets": assets}
    return Source(identifier, item, bare=True)


def _is_made_up(item: Json) -> bool:
    delivery = mapping(mapping(item.get("properties")).get(DELIVERY))
    if delivery and delivery.get("version") != DELIVERY_VERSION:
        raise InvalidInputError("invalid_item", "a later version of Rooftrace wrote this item")
    return bool(delivery)


def _identifier(value: Any) -> str:
    if isinstance(value, int) and not isinstance(value, bool):
        value = str(value)
    if not text(value):
        raise InvalidInputError("invalid_item", f"the item's `id` is {quoted(value)}, not a name")
    if len(value) > LONGEST_ID or re.search("[\ud800-\udfff]", value):
        detail = f"the item's `id` is over {LONGEST_ID} characters, or is not valid Unicode"
        raise InvalidInputError("invalid_item", detail)
    return text(value)


def _self_link(item: Json, base: str | None) -> str | None:
    for link in map(mapping, listed(item.get("links"))):
        if word(link.get("rel")) == "self" and text(link.get("href")):
            href = hrefs.join(base, text(link["href"]))
            return href if hrefs.scheme(href) else None
    return None


def _resolved(asset: Any, base: str | None, depth: int = 2) -> Any:
    """The asset with its href made absolute, and likewise those of its alternates."""
    if not isinstance(asset, dict):
        return asset
    if href := text(asset.get("href")):
        asset = asset | {"href": hrefs.join(base, href)}
    if depth and (alternates := mapping(asset.get("alternate"))):
        resolved = {name: _resolved(each, base, depth - 1) for name, each in alternates.items()}
        asset = asset | {"alternate": resolved}
    return asset
