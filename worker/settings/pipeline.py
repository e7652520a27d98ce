"""Settings for the way from a message's bytes to its stored result."""

from pathlib import Path
from typing import Literal

from pydantic import Field, FilePath, field_validator

from worker.settings.area import read_area
from worker.settings.catalog import CatalogSettings
from worker.settings.storage import StorageSettings

MethodName = Literal["fused", "igv", "dmp", "hough"]
ViewAzimuth = Literal["auto", "from_satellite", "to_satellite", "ignore"]


class PipelineSettings(StorageSettings, CatalogSettings):
    method: MethodName = Field(
        default="fused", description="The detector: fused, igv, dmp or hough."
    )
    model: FilePath | None = Field(
        default=None, description="A fine-tuned model for `fused`, in place of the shipped one."
    )
    min_confidence: float | None = Field(
        default=None,
        ge=0,
        le=1,
        description="Footprints below it are dropped. Unset: the method's own.",
    )
    threads: int | None = Field(
        default=None, ge=1, description="Threads for one job. Unset: the CPUs that it is allowed."
    )
    tile_px: int | None = Field(
        default=None,
        ge=256,
        le=4096,
        description="A tile's side in pixels. Unset: the method's own.",
    )

    asset_key: str | None = Field(
        default=None, description="The asset to read, in place of looking for the panchromatic one."
    )
    grey_from_colour: bool = Field(
        default=False,
        description="Make grey from a colour asset when an item has no panchromatic one.",
    )
    max_cloud_cover: float = Field(
        default=100,
        ge=0,
        le=100,
        description="Items with more cloud than this percentage are skipped.",
    )
    area_of_interest: str | None = Field(
        default=None,
        description="Only buildings here are found: `west,south,east,north`, GeoJSON, or the path "
        "of a GeoJSON file.",
    )
    view_azimuth: ViewAzimuth = Field(
        default="auto",
        description="Which way items' `view:azimuth` points: from_satellite (as specified), "
        "to_satellite, ignore, or auto to go by the platform.",
    )
    dem: str | None = Field(
        default=None,
        description="Path or URL of a GeoTIFF of the ground's heights, on which scenes with RPCs "
        "are rectified.",
    )
    dem_heights: Literal["geoid", "ellipsoid"] | None = Field(
        default=None,
        description="What the heights of a DEM that does not declare it are above: geoid (as in "
        "SRTM and Copernicus) or ellipsoid. Unset: ellipsoid, with a warning.",
    )
    terrain_height_m: float | None = Field(
        default=None,
        ge=-500,
        le=9000,
        description="The ground's height above the ellipsoid where there is no DEM. Unset: the "
        "RPCs' own mean height, or an ortho-ready product's base height.",
    )

    max_pixels: int = Field(
        default=5_000_000_000,
        ge=1,
        description="The most pixels in a scene's files, all tiles together.",
    )

    @field_validator("dem")
    @classmethod
    def _is_there(cls, dem: str | None) -> str | None:
        if dem and "://" not in dem and not Path(dem).is_file():
            raise ValueError(f"there is no file {dem}")
        return dem

    @field_validator("area_of_interest")
    @classmethod
    def _as_geojson(cls, text: str | None) -> str | None:
        """Read once, so that an edit to the file cannot change a running worker's results."""
        return None if text is None else read_area(text)
