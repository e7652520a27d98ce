"""A rendered town as a provider would deliver it: a GeoTIFF and its STAC Item."""

from dataclasses import dataclass
from datetime import UTC, datetime

import numpy as np
import shapely
from astral import Observer, sun
from pyproj import Transformer
from rasterio.io import MemoryFile
from rasterio.transform import from_origin

from detector.scores import Tally, tally
from detector.town import Town, render
from detector.types import Footprint, Sun
from worker.common.fields import Json

# On the central meridian of its UTM zone, where the grid's top is true north.
_CRS, _WEST, _NORTH, _PIXEL_M = "EPSG:32631", 500_000, 4_900_000, 0.5
_TAKEN = datetime(2024, 4, 15, 10, 30, tzinfo=UTC)
_TO_DEGREES = Transformer.from_crs(_CRS, "EPSG:4326", always_xy=True)


@dataclass(frozen=True)
class RenderedScene:
    town: Town
    sun: Sun

    @classmethod
    def rendered(cls, seed: int, size_px: int) -> "RenderedScene":
        longitude, latitude = _TO_DEGREES.transform(_WEST, _NORTH)
        here = Observer(latitude, longitude)
        light = Sun(
            azimuth=round(sun.azimuth(here, _TAKEN), 1),
            elevation=round(sun.elevation(here, _TAKEN), 1),
        )
        town = render(seed, size_px=size_px, pixel_m=_PIXEL_M, sun=light, street_azimuth=20)
        return cls(town, light)

    def geotiff(self) -> bytes:
        rows, columns = self.town.image.shape
        grid = {"crs": _CRS, "transform": from_origin(_WEST, _NORTH, _PIXEL_M, _PIXEL_M)}
        with MemoryFile() as file:
            with file.open(
                driver="COG", width=columns, height=rows, count=1, dtype="uint16", **grid
            ) as raster:
                raster.write(self.town.image, 1)
            return file.read()

    def item(self, item_id: str, href: str) -> Json:
        side = len(self.town.image) * _PIXEL_M
        ground = shapely.box(_WEST, _NORTH - side, _WEST + side, _NORTH)
        outline = shapely.transform(ground, _TO_DEGREES.transform, interleaved=False)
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
                "datetime": f"{_TAKEN:%Y-%m-%dT%H:%M:%SZ}",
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


def _in_pixels(geometry: Json) -> shapely.Polygon:
    def move(degrees: np.ndarray) -> np.ndarray:
        east, north = _TO_DEGREES.transform(degrees[:, 0], degrees[:, 1], direction="INVERSE")
        return np.column_stack([east - _WEST, _NORTH - north]) / _PIXEL_M

    return shapely.transform(shapely.geometry.shape(geometry), move)
