"""Settings for where imagery is read and results are written."""

import re

from pydantic import Field, field_validator

from worker.settings.base import EnvironmentSettings, Words


class StorageSettings(EnvironmentSettings):
    output_url: str | None = Field(
        default=None, description="Where results go: `s3://bucket/prefix` or a folder."
    )
    base_url: str | None = Field(
        default=None, description="The folder for relative hrefs of items that have no location."
    )
    allowed_prefixes: Words = Field(
        default=("s3://",),
        description="The only hrefs that a message may name, with commas between: "
        "`s3://imagery/,https://data.example.com/,file:///mnt/scenes/`.",
    )
    anonymous_buckets: Words = Field(
        default=(), description="Buckets to read without credentials; `*` is a wildcard."
    )
    requester_pays_buckets: Words = Field(
        default=(), description="Buckets whose transfer you agree to pay for; `*` is a wildcard."
    )
    max_message_bytes: int = Field(
        default=32 * 2**20,
        ge=1024,
        description="The largest message, or document that it points to, once unpacked.",
    )

    @field_validator("output_url")
    @classmethod
    def _is_writable_kind(cls, url: str | None) -> str | None:
        if url and "://" in url and not re.match(r"s3://[\w.-]{3,}(/|$)|file:///", url):
            raise ValueError("must be s3://bucket/prefix or a folder")
        return url

    @field_validator("base_url")
    @classmethod
    def _is_absolute(cls, url: str | None) -> str | None:
        if url and not re.match(r"(s3|https?|file)://|/", url):
            raise ValueError("must be a URL or an absolute path")
        return url and url.removesuffix("/") + "/"

    @field_validator("allowed_prefixes")
    @classmethod
    def _have_schemes(cls, prefixes: tuple[str, ...]) -> tuple[str, ...]:
        for prefix in prefixes:
            if not re.match(r"(s3|https?)://|file://(/|$)", prefix):
                raise ValueError(f"{prefix!r} must start with s3://, https://, http:// or file:///")
        return prefixes
