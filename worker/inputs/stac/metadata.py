"""Decides what to do with an Item from its metadata alone: assets, time, angles, or a skip."""

from dataclasses import dataclass, replace

import shapely

from detector import METHODS
from detector.sun import lean_over_shadow
from detector.types import View
from worker.common.errors import InvalidInputError, SkipError
from worker.common.fields import Json, first, number, numbers
from worker.inputs.stac.angles import Sunlight, ViewBasis, find_incidence, find_sun, find_view
from worker.inputs.stac.assets import Asset, image_assets
from worker.inputs.stac.choice import Choice, choose, why_none
from worker.inputs.stac.extent import UNKNOWN, When, centre_of, read_box, read_when
from worker.inputs.stac.source import Source
from worker.settings.pipeline import PipelineSettings

_PLAINLY_COARSE_M = 5
# An item's own `gsd` may be that of its colour bands, which are four times as coarse.
_PLAINLY_COARSE_COLOUR_M = 8
_LARGEST_UNKNOWN_LEAN = 1 / 3
"""As a share of the shadow's length, which is the share by which a height may be wrong."""


@dataclass(frozen=True, kw_only=True)
class Metadata(Choice):
    """The assets that were chosen, and all else that an Item says of its scene."""

    source: Source
    when: When
    sunlight: Sunlight
    view: View | None
    view_basis: ViewBasis
    skip: SkipError | None
    """Why the Item is to be skipped, if its metadata shows that."""

    @property
    def places(self) -> list[Json]:
        return _places(self.source, self.tiles)

    @property
    def shadow_azimuth(self) -> float | None:
        """The way shadows fall on the ground, from true north."""
        sun = self.sunlight.sun
        return None if sun is None else round(sun.shadow_azimuth, 4) % 360

    @property
    def sun_is_vendors(self) -> bool:
        """Whether the sun is from a delivery's own metadata, and the time bears it out."""
        stated = self.source.bare and self.sunlight.source == "metadata"
        return stated and self.when.is_exact and not self.sunlight.warnings

    @property
    def warnings(self) -> tuple[str, ...]:
        doubts = {"datetime_unknown": self.when is UNKNOWN, "view_unknown": self._view_is_in_doubt}
        return (*self.sunlight.warnings, *filter(doubts.get, doubts))

    def with_rpc_view(self, view: View | None) -> "Metadata":
        """Takes the view that RPCs show, unless the Item's own is beyond doubt."""
        if view is None or self.view_basis == "stated":
            return self
        return replace(self, view=view, view_basis="stated")

    @property
    def _view_is_in_doubt(self) -> bool:
        """Whether roofs lean far enough to spoil heights, to a side that is unknown or guessed."""
        sun, incidence = self.sunlight.sun, find_incidence(self.places)
        if self.view_basis != "guess" or not (sun and sun.elevation and incidence):
            return False
        # A guess that points the wrong way is off by twice the lean.
        error = lean_over_shadow(incidence, sun.elevation) * (2 if self.view else 1)
        return error > _LARGEST_UNKNOWN_LEAN


def read_metadata(
    source: Source, settings: PipelineSettings, centre: tuple[float, float] | None = None
) -> Metadata:
    """Reads an Item. `centre` is its raster's longitude and latitude, in case it gives none."""
    choice = choose(source, settings)
    tiles = choice.tiles
    places = _places(source, tiles)
    box = read_box(source.document)
    skip = _reason_to_skip(source, tiles, box, settings)
    try:
        when = read_when(source.properties)
        if when is UNKNOWN and not source.bare:
            raise InvalidInputError("invalid_item", "the item has no `datetime`")
    except InvalidInputError:
        if skip is None:
            raise
        when = UNKNOWN
    at = centre if box is None else centre_of(box)
    view, view_basis = find_view(places, settings.view_azimuth)
    return Metadata(
        source=source,
        **vars(choice),
        when=when,
        sunlight=find_sun(places, when, at, is_users=source.elevation_is_fixed),
        view=view,
        view_basis=view_basis,
        skip=skip,
    )


def lacks_sun(metadata: Metadata, settings: PipelineSettings) -> SkipError | None:
    """Returns a skip if the method needs a sun and has none. The raster may yet give one."""
    if metadata.sunlight.sun is None and METHODS[settings.method].needs_sun:
        detail = f"{settings.method} needs the sun, which neither the item nor its shadows give"
        advice = "state it with `detect --sun-azimuth`, or set ROOFTRACE_METHOD=fused"
        return SkipError("no_sun", f"{detail}: {advice}")
    return None


def lacks_grey(metadata: Metadata, settings: PipelineSettings) -> SkipError | None:
    """Returns a skip for a delivery in colour. Its raster may yet prove to be grey."""
    if metadata.source.bare and metadata.tiles[0].band_count > 1 and not settings.grey_from_colour:
        detail = "the product is in colour: ROOFTRACE_GREY_FROM_COLOUR=true makes grey from it"
        return SkipError("no_pan_asset", detail)
    return None


def _places(source: Source, tiles: list[Asset]) -> list[Json]:
    """Lists where to look for a field: an asset's own value overrides its Item's."""
    return [*(tile.fields for tile in tiles[:1]), source.properties]


def _reason_to_skip(
    source: Source, tiles: list[Asset], box: shapely.MultiPolygon | None, settings: PipelineSettings
) -> SkipError | None:
    if not tiles:
        return SkipError("no_pan_asset", why_none(source, settings))
    if gsd := _plainly_coarse(source, tiles[0]):
        return SkipError("too_coarse", f"pixels of {gsd:g} m are too coarse for buildings")
    names = ("eo:cloud_cover", "tile:clouds_percent", "pl:cloud_percent")
    cloud = number(first(_places(source, tiles), *names))
    if cloud is not None and settings.max_cloud_cover < cloud <= 100:
        return SkipError("too_cloudy", f"{cloud:g}% cloud is over ROOFTRACE_MAX_CLOUD_COVER")
    area = shapely.from_geojson(settings.area_of_interest)
    if area is not None and box is not None and not any(map(area.intersects, box.geoms)):
        return SkipError(
            "outside_area", "the item lies outside ROOFTRACE_AREA_OF_INTEREST or --bbox"
        )
    return None


def _plainly_coarse(source: Source, asset: Asset) -> float | None:
    """Returns the pixel size if it is too coarse beyond doubt, so that no file is opened."""
    gsd, limit = asset.gsd_m, _PLAINLY_COARSE_M
    if gsd is None:
        gsd = number(first([source.properties], "gsd", "eo:gsd"))
        if len(image_assets(source)) > 1:
            limit = _PLAINLY_COARSE_COLOUR_M
        elif gsd is None and len(grid := numbers(source.properties.get("proj:transform"))) >= 6:
            gsd = min(abs(grid[0]), abs(grid[4]))
    return gsd if gsd is not None and gsd > limit else None
