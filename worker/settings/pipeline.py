"""Settings for the way from a message's bytes to its stored result."""

import re
from pathlib import Path
from typing import Literal
from urllib.parse import quote

from pydantic import BaseModel, Field, FilePath, field_validator

from worker.settings.area import read_area
from worker.settings.storage import StorageSettings

MethodName = Literal["fused", "igv", "dmp", "hough"]
ViewAzimuth = Literal["auto", "from_satellite", "to_satellite", "ignore"]


class CatalogSettings(BaseModel, use_attribute_docstrings=True):
    collection: str = "rooftrace-footprints"
    """The id of the STAC Collection that results belong to."""
    public_url: str | None = None
    """Where readers reach the output, such as `https://maps.example.com/roofs`. Results' hrefs
    start with it. Unset: the output's own URL."""

    @field_validator("collection")
    @classmethod
    def _fits_in_a_url(cls, name: str) -> str:
        if not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9._-]{0,127}", name):
            raise ValueError("must be up to 128 letters, digits, '.', '_' and '-'")
        return name

    @field_validator("public_url")
    @classmethod
    def _is_a_folder(cls, url: str | None) -> str | None:
        """Refuses a URL with a password or a signature, since every result repeats it."""
        if url and not re.fullmatch(
            r"((https?|s3|gs|az)://[^/@?#\s]+|file://(?=/))(/[^?#]*)?", url
        ):
            raise ValueError("must be a URL such as https://host/folder, with no login or query")
        return url and quote(url.rstrip("/"), safe="%/:[]@!$&'()*+,;=")


class PipelineSettings(StorageSettings, CatalogSettings):
    method: MethodName = "fused"
    """The detector: fused, igv, dmp or hough."""
    model: FilePath | None = None
    """A fine-tuned model for `fused`, in place of the shipped one."""
    min_confidence: float | None = Field(default=None, ge=0, le=1)
    """Footprints below it are dropped. Unset: the method's own."""
    threads: int | None = Field(default=None, ge=1)
    """Threads for one job. Unset: the CPUs that it is allowed."""
    tile_px: int | None = Field(default=None, ge=256, le=4096)
    """A tile's side in pixels. Unset: the method's own."""

    asset_key: str | None = None
    """The asset to read, in place of looking for the panchromatic one."""
    grey_from_colour: bool = False
    """Make grey from a colour asset when an item has no panchromatic one."""
    max_cloud_cover: float = Field(default=100, ge=0, le=100)
    """Items with more cloud than this percentage are skipped."""
    area_of_interest: str | None = None
    """Only buildings here are found: `west,south,east,north`, GeoJSON, or the path of a GeoJSON
    file."""
    view_azimuth: ViewAzimuth = "auto"
    """Which way items' `view:azimuth` points: from_satellite (as specified), to_satellite, ignore,
    or auto to go by the platform."""
    dem: str | None = None
    """Path or URL of a GeoTIFF of the ground's heights, on which scenes with RPCs are rectified."""
    dem_heights: Literal["geoid", "ellipsoid"] | None = None
    """What the heights of a DEM that does not declare it are above: geoid (as in SRTM and
    Copernicus) or ellipsoid. Unset: ellipsoid, with a warning."""
    terrain_height_m: float | None = Field(default=None, ge=-500, le=9000)
    """The ground's height above the ellipsoid where there is no DEM. Unset: the RPCs' own mean
    height, or an ortho-ready product's base height."""

    max_pixels: int = Field(default=5_000_000_000, ge=1)
    """The most pixels in a scene's files, all tiles together."""

    @field_validator("dem")
    @classmethod
    def _is_there(cls, dem: str | None) -> str | None:
        if dem and "://" not in dem and not Path(dem).is_file():
            raise ValueError(f"there is no file {dem}")
        return dem

    @field_validator("area_of_interest")
    @classmethod
    def _as_geojson(cls, text: str | None) -> str | None:
        """Reads the area once, so that editing its file cannot change a running worker."""
        return None if text is None else read_area(text)
