"""One product of a delivery, whoever its vendor is, and the Item that stands for it."""

import re
from dataclasses import dataclass, field
from datetime import timedelta
from typing import Literal

from worker.common.fields import Json
from worker.inputs.deliveries import names
from worker.inputs.deliveries.folder import Folder
from worker.inputs.stac.source import Source, made_up
from worker.inputs.stac.when import read_when

Kind = Literal["pan", "sharpened", "multispectral"]

_ONE_PASS = timedelta(seconds=10)


@dataclass(frozen=True)
class Tile:
    href: str
    offset: tuple[float, float] | None = None
    """The column and row of its first pixel in the whole product, if they are known."""


@dataclass(frozen=True, kw_only=True)
class Product:
    id: str
    href: str
    """Of the file that describes it."""
    tiles: list[Tile]
    kind: Kind
    bands: list[str] = field(default_factory=list)
    """Their common names, in the order of the file."""
    properties: Json
    corners: list[tuple[float | None, float | None]]
    transform: tuple[float, float, float, float] | None
    """The left and top edges of its map grid, and a pixel's width and height."""
    placement: Json
    """Its `level`, `rpcs` and `base_height_m`, as docs/inputs.md gives them."""

    def source(self) -> Source:
        key = "pan" if self.kind == "pan" else "colour"
        assets = {
            key if len(self.tiles) == 1 else f"{key}_{number:03}": self._asset(tile)
            for number, tile in enumerate(self.tiles, 1)
        }
        return made_up(
            self.id, assets, _known(self.properties), _known(self.placement), self._geometry()
        )

    def is_taken_with(self, other: "Product") -> bool:
        """Whether both are of one acquisition, as the PAN and the colour of a bundle are."""
        ours, theirs = (read_when(each.properties).moment for each in (self, other))
        same_satellite = self.properties["platform"] == other.properties["platform"]
        return same_satellite and abs(ours - theirs) <= _ONE_PASS

    def _asset(self, tile: Tile) -> Json:
        bands = ["pan"] if self.kind == "pan" else self.bands
        asset: Json = {"href": tile.href, "bands": [{"eo:common_name": name} for name in bands]}
        if tile.offset is None:
            return asset
        if self.transform:
            (left, top, width, height), (column, row) = self.transform, tile.offset
            grid = [width, 0, left + column * width, 0, -height, top - row * height]
            asset |= {"proj:transform": grid}
        return asset | {"rooftrace:offset": list(tile.offset)}

    def _geometry(self) -> Json | None:
        if len(self.corners) < 3 or any(None in corner for corner in self.corners):
            return None
        return {"type": "Polygon", "coordinates": [[*map(list, self.corners + self.corners[:1])]]}


def tile_href(folder: Folder, name: str, *other_stems: str) -> str:
    """A tile that is not there under its own name may have been converted, or renamed."""
    href = folder.href(name)
    endings = ("tif", "tiff", "jp2", "ntf")
    others = (f"{stem}.{end}" for stem in (names.stem(name), *other_stems) for end in endings)
    return next(filter(None, map(folder.listed, (name, *others))), href)


def platform_name(code: str, families: dict[str, str]) -> str | None:
    """`WV03` as `worldview-3`, which is how STAC catalogs name it."""
    found = re.fullmatch(r"([A-Z]+)[ _]?0*(\w+)", code.upper())
    if found and found[1] in families:
        return f"{families[found[1]]}-{found[2].lower()}"
    return code.lower() or None


def _known(fields: Json) -> Json:
    return {name: value for name, value in fields.items() if value not in (None, "")}
