"""`Source`, the Item of one scene: read from STAC, or made for rasters that have no Item."""

import json
import re
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

from worker.common.errors import InvalidInputError, RooftraceError
from worker.common.fields import Json, listed, mapping, quoted, text, word
from worker.storage import Access, hrefs

LONGEST_ID = 1024
PLACEMENT = "rooftrace:delivery"
"""The property that marks a synthetic Item, and says how to place its rasters on the map."""
_PLACEMENT_VERSION = 1


@dataclass(frozen=True)
class Source:
    """An Item whose asset hrefs are absolute wherever a base was known."""

    id: str
    document: Json
    href: str | None = None
    """Where the Item itself lives, if that is known."""
    bare: bool = False
    """True for a synthetic Item, made for rasters that came with none. Its assets are one scene."""
    sun_is_fixed: bool = False
    """The user gave the sun, so the picture does not overrule it."""
    elevation_is_fixed: bool = False
    """The user gave the sun's elevation too, so the time does not overrule it either."""
    access: Access | None = None
    """What may be opened for it. None is what a message may name. No message can set it."""

    @property
    def properties(self) -> Json:
        return mapping(self.document.get("properties"))

    @property
    def assets(self) -> dict[str, Json]:
        assets = mapping(self.document.get("assets"))
        return {key: asset for key, asset in assets.items() if isinstance(asset, dict)}

    def with_properties(self, properties: Json) -> "Source":
        """Returns a copy with these properties in place of what it or its assets say."""
        assets = {
            key: {name: value for name, value in asset.items() if name not in properties}
            for key, asset in self.assets.items()
        }
        changed = {"properties": self.properties | properties, "assets": assets}
        return replace(self, document=self.document | changed)

    def to_json(self) -> bytes:
        """Returns a message that holds this Item alone, and needs no base for its hrefs."""
        links = listed(self.document.get("links"))
        if self.href:
            others = [link for link in links if word(mapping(link).get("rel")) != "self"]
            links = [*others, {"rel": "self", "href": self.href}]
        document = self.document | {"type": "Feature", "links": links}
        return json.dumps(document, separators=(",", ":")).encode()


SourceOrError: TypeAlias = Source | RooftraceError
"""A scene, or in its place the error that says why it cannot be had."""


def read_item(item: Json, *, location: str | None, shared: bool, base_url: str | None) -> Source:
    """Checks an Item and makes its hrefs absolute.

    `location` is where the document was fetched, and `shared` says that it holds other Items too.
    """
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
    if _is_synthetic(item):
        return Source(identifier, item | {"assets": assets}, bare=True)
    return Source(identifier, item | {"assets": assets}, href)


def bare_raster(href: str) -> Source:
    """Makes an Item for one raster that has none."""
    name = hrefs.name(hrefs.shown(href))
    return synthetic_item(name.rpartition(".")[0] or name, {"pan": {"href": href}})


def synthetic_item(
    name: str,
    assets: Json,
    properties: Json | None = None,
    placement: Json | None = None,
    geometry: Json | None = None,
) -> Source:
    """Makes an Item for the tiles of one scene."""
    identifier = name.encode(errors="replace").decode()[:LONGEST_ID].strip() or "scene"
    properties = (properties or {}) | {
        PLACEMENT: {"version": _PLACEMENT_VERSION, **(placement or {})}
    }
    item = {"id": identifier, "geometry": geometry, "properties": properties, "assets": assets}
    return Source(identifier, item, bare=True)


def _is_synthetic(item: Json) -> bool:
    placement = mapping(mapping(item.get("properties")).get(PLACEMENT))
    if placement and placement.get("version") != _PLACEMENT_VERSION:
        raise InvalidInputError("invalid_item", "a later version of Rooftrace wrote this item")
    return bool(placement)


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
    """Returns the asset with its href, and those of its alternates, made absolute."""
    if not isinstance(asset, dict):
        return asset
    if href := text(asset.get("href")):
        asset = asset | {"href": hrefs.join(base, href)}
    if depth and (alternates := mapping(asset.get("alternate"))):
        resolved = {name: _resolved(each, base, depth - 1) for name, each in alternates.items()}
        asset = asset | {"alternate": resolved}
    return asset
