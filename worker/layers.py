"""From an item's assets to the layers that its scene is read from."""

from detector.types import Pixels
from worker.raster.layer import LayerSpec
from worker.raster.scene import Scene
from worker.stac import assets
from worker.stac.fields import Json, first, listed, mapping, number, numbers, text
from worker.stac.plan import Plan as Metadata


def grey_tiles(metadata: Metadata) -> list[LayerSpec]:
    has_pan = any(tile.band_numbers("pan") for tile in metadata.tiles)
    bands = ("pan",) if has_pan else ("red", "green", "blue")
    return [_spec(metadata, tile, *bands) for tile in metadata.tiles]


def colours(metadata: Metadata, scene: Scene) -> tuple[Pixels | None, Pixels | None]:
    """Red and near infrared, which are of use only together."""
    rasters = assets.rasters(metadata.source)
    found = {name: assets.with_band(rasters, name) for name in ("red", "nir")}
    if not all(found.values()):
        return None, None
    red, near_infrared = (
        scene.colour([_spec(metadata, tile, name) for tile in tiles])
        for name, tiles in found.items()
    )
    return (red, near_infrared) if red and near_infrared else (None, None)


def _spec(metadata: Metadata, asset: assets.Asset, *bands: str) -> LayerSpec:
    places = [asset.fields, metadata.source.properties]
    # An item's own transform can be that of only one file.
    transform = numbers(first(places[: 2 if len(metadata.tiles) == 1 else 1], "proj:transform"))
    stored = [*listed(asset.fields.get("raster:bands")), *asset.bands, asset.fields]
    return LayerSpec(
        copies=asset.copies,
        bands=asset.band_numbers(*bands),
        listed_bands=len(asset.bands),
        crs=_crs(places),
        transform=tuple(transform[:6]) if len(transform) in (6, 9) else None,
        nodata=number(first(map(mapping, stored), "nodata")),
    )


def _crs(places: list[Json]) -> str | None:
    """Only a code: a PROJ string or WKT can name files."""
    code = first(places, "proj:code", "proj:epsg", "eo:epsg")
    code = text(code).upper().removeprefix("EPSG:") or number(code)
    return f"EPSG:{epsg:.0f}" if (epsg := number(code)) else None
