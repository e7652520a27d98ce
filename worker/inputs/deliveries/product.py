"""One product of a delivery, whoever its vendor is, and the Item that stands for it."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import datetime
from typing import Literal

from worker.common.fields import Json
from worker.inputs.deliveries.documents import damaged
from worker.inputs.stac.extent import read_when
from worker.inputs.stac.source import Source, synthetic_item

Kind = Literal["pan", "sharpened", "multispectral"]

_RPC_TERMS = 20


@dataclass(frozen=True)
class TileFile:
    href: str
    offset: tuple[float, float] | None = None
    """The column and row of its first pixel in the whole product, if they are known."""


@dataclass(frozen=True, kw_only=True)
class Product:
    id: str
    href: str
    """The href of the file that describes it."""
    tiles: list[TileFile]
    other_files: list[str] = field(default_factory=list)
    """The rasters of its other bands, which are not searched."""
    kind: Kind
    bands: list[str] = field(default_factory=list)
    """The bands' common names, in the order of the file."""
    properties: Json
    corners: list[tuple[float | None, float | None]]
    transform: tuple[float, float, float, float] | None
    """The left and top edges of its map grid, and a pixel's width and height."""
    placement: Json
    """Its `level`, `rpcs` and `base_height_m`, as docs/inputs.md gives them."""

    @property
    def files(self) -> list[str]:
        return [*(tile.href for tile in self.tiles), *self.other_files]

    @property
    def acquisition(self) -> tuple[str, datetime]:
        """Its satellite and its time."""
        return self.properties["platform"] or "", read_when(self.properties).moment

    def source(self) -> Source:
        key = "pan" if self.kind == "pan" else "colour"
        assets = {
            key if len(self.tiles) == 1 else f"{key}_{number:03}": self._asset(tile)
            for number, tile in enumerate(self.tiles, 1)
        }
        return synthetic_item(
            self.id, assets, _known(self.properties), _known(self.placement), self._geometry()
        )

    def _asset(self, tile: TileFile) -> Json:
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


def platform_name(code: str, families: dict[str, str]) -> str | None:
    """Turns a code such as `WV03` into STAC's name for it, `worldview-3`."""
    found = re.fullmatch(r"([A-Z]+)[ _]?0*(\w+)", code.upper())
    if found and found[1] in families:
        return f"{families[found[1]]}-{found[2].lower()}"
    return code.lower() or None


def read_rpcs(
    scalar: Callable[[str, str], float | None], terms: Callable[[str, str], list[float]], href: str
) -> Json:
    """Collects RPCs under rasterio's names, or raises if any is missing.

    `scalar("LAT", "OFF")` reads one number, and `terms("LINE", "NUM")` one polynomial.
    """
    rpcs: Json = {}
    for axis in ("LINE", "SAMP", "LAT", "LONG", "HEIGHT"):
        rpcs |= {f"{axis}_{part}": scalar(axis, part) for part in ("OFF", "SCALE")}
    for axis in ("LINE", "SAMP"):
        rpcs |= {f"{axis}_{part}_COEFF": terms(axis, part) for part in ("NUM", "DEN")}
    for name, value in rpcs.items():
        if value is None or (isinstance(value, list) and len(value) != _RPC_TERMS):
            raise damaged(href, f"its RPCs lack a sound {name}")
    return {name.lower(): value for name, value in rpcs.items()}


def _known(fields: Json) -> Json:
    return {name: value for name, value in fields.items() if value not in (None, "")}
