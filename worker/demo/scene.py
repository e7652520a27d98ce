"""A rendered town as a provider would deliver it: a GeoTIFF and its STAC Item."""

import json
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import shapely
from astral import Observer, sun
from pyproj import Transformer
from rasterio.io import MemoryFile
from rasterio.transform import from_origin

from detector.scores import Tally, tally
from detector.town import Town, render, render_redeveloped
from detector.types import Footprint, Sun
from worker.common.fields import Json

# On the central meridian of its UTM zone, where the grid's top is true north.
_CRS, _WEST, _NORTH, _PIXEL_M = "EPSG:32631", 500_000, 4_900_000, 0.5
_TAKEN = datetime(2024, 4, 15, 10, 30, tzinfo=UTC)
_TAKEN_AGAIN = datetime(2025, 6, 20, 9, 40, tzinfo=UTC)
_STREET_AZIMUTH = 20
_SHIFT_M = 2.5, -1.5
"""How far east and north of the truth the later pass is placed."""
_TO_DEGREES = Transformer.from_crs(_CRS, "EPSG:4326", always_xy=True)


@dataclass(frozen=True)
class RenderedScene:
    town: Town
    sun: Sun
    taken: datetime = _TAKEN
    corner: tuple[float, float] = _WEST, _NORTH

    @classmethod
    def rendered(cls, seed: int, size_px: int) -> "RenderedScene":
        light = _sun_at(_TAKEN)
        town = render(
            seed, size_px=size_px, pixel_m=_PIXEL_M, sun=light, street_azimuth=_STREET_AZIMUTH
        )
        return cls(town, light)

    @classmethod
    def rendered_again(cls, seed: int, size_px: int) -> "RenderedScene":
        """The same town a year later: redeveloped, under another sun, and partly under cloud."""
        light = _sun_at(_TAKEN_AGAIN)
        town = render_redeveloped(
            seed, size_px=size_px, pixel_m=_PIXEL_M, sun=light, street_azimuth=_STREET_AZIMUTH
        )
        corner = _WEST + _SHIFT_M[0], _NORTH + _SHIFT_M[1]
        return cls(replace(town, image=_clouded(town.image)), light, _TAKEN_AGAIN, corner)

    def save(self, item_id: str, folder: Path) -> Path:
        """Writes the picture and its Item, and returns the Item's path."""
        folder.mkdir(parents=True, exist_ok=True)
        (folder / "pan.tif").write_bytes(self.geotiff())
        (folder / "item.json").write_text(json.dumps(self.item(item_id, "pan.tif"), indent=2))
        return folder / "item.json"

    def geotiff(self) -> bytes:
        rows, columns = self.town.image.shape
        grid = {"crs": _CRS, "transform": from_origin(*self.corner, _PIXEL_M, _PIXEL_M)}
        with MemoryFile() as file:
            with file.open(
                driver="COG", width=columns, height=rows, count=1, dtype="uint16", **grid
            ) as raster:
                raster.write(self.town.image, 1)
            return file.read()

    def item(self, item_id: str, href: str) -> Json:
        side = len(self.town.image) * _PIXEL_M
        west, north = self.corner
        ground = shapely.box(west, north - side, west + side, north)
        outline = shapely.transform(
            ground, lambda at: np.column_stack(_TO_DEGREES.transform(*at.T))
        )
        return {
            "type": "Feature",
            "stac_version": "1.1.0",
            "stac_extensions": [
                "https://stac-extensions.github.io/eo/v2.0.0/schema.json",
                "https://stac-extensions.github.io/view/v1.0.0/schema.json",
            ],
            "id": item_id,
            "geometry": shapely.geometry.mapping(outline),
            "bbox": list(outline.bounds),
            "properties": {
                "datetime": f"{self.taken:%Y-%m-%dT%H:%M:%SZ}",
                "platform": "rendered",
                "gsd": _PIXEL_M,
                "view:sun_azimuth": self.sun.azimuth,
                "view:sun_elevation": self.sun.elevation,
            },
            "links": [],
            "assets": {
                "pan": {
                    "href": href,
                    "type": "image/tiff; application=geotiff; profile=cloud-optimized",
                    "roles": ["data"],
                    "bands": [{"name": "pan", "eo:common_name": "pan"}],
                }
            },
        }

    def score(self, footprints: Json) -> Tally:
        """How a published GeoJSON compares with the buildings that were drawn."""
        found = [
            Footprint(_in_pixels(feature["geometry"]), feature["properties"]["confidence"])
            for feature in footprints["features"]
        ]
        return tally(found, [each.polygon for each in self.town.buildings], unit_m=_PIXEL_M)


def _sun_at(time: datetime) -> Sun:
    longitude, latitude = _TO_DEGREES.transform(_WEST, _NORTH)
    here = Observer(latitude, longitude)
    return Sun(
        azimuth=round(sun.azimuth(here, time), 1), elevation=round(sun.elevation(here, time), 1)
    )


def _clouded(image: np.ndarray) -> np.ndarray:
    """Lays a cloud with a soft, uneven edge over the top right corner."""
    down, across = np.indices(image.shape) / len(image)
    distance = np.hypot(down, 1 - across) + 0.015 * np.sin(22 * down) + 0.02 * np.sin(17 * across)
    opacity = np.clip((0.4 - distance) / 0.07, 0, 1)
    return (image + opacity * (2000 - image.astype(float))).astype(np.uint16)


def _in_pixels(geometry: Json) -> shapely.Polygon:
    def move(degrees: np.ndarray) -> np.ndarray:
        east, north = _TO_DEGREES.transform(degrees[:, 0], degrees[:, 1], direction="INVERSE")
        return np.column_stack([east - _WEST, _NORTH - north]) / _PIXEL_M

    shell, *holes = geometry["coordinates"]
    return shapely.transform(shapely.Polygon(shell, holes), move)
