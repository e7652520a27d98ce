"""Settings for how results are catalogued."""

import re
from urllib.parse import quote

from pydantic import Field, field_validator

from worker.settings.base import EnvironmentSettings


class CatalogSettings(EnvironmentSettings):
    collection: str = Field(
        default="rooftrace-footprints",
        description="The id of the STAC Collection that results belong to.",
    )
    public_url: str | None = Field(
        default=None,
        description="Where readers reach the output, such as `https://maps.example.com/roofs`. "
        "Results' hrefs start with it. Unset: the output's own URL.",
    )

    @field_validator("collection")
    @classmethod
    def _fits_in_a_url(cls, name: str) -> str:
        if not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9._-]{0,127}", name):
            raise ValueError("must be up to 128 letters, digits, '.', '_' and '-'")
        return name

    @field_validator("public_url")
    @classmethod
    def _is_a_folder(cls, url: str | None) -> str | None:
        """Every result repeats it, so it may hold no password or signature."""
        if url and not re.fullmatch(
            r"((https?|s3|gs|az)://[^/@?#\s]+|file://(?=/))(/[^?#]*)?", url
        ):
            raise ValueError("must be a URL such as https://host/folder, with no login or query")
        return url and quote(url.rstrip("/"), safe="%/:[]@!$&'()*+,;=")
