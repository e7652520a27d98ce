"""Settings for where imagery is read and results are written, and with which credentials."""

import re
from importlib.util import find_spec
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, SecretStr, field_validator, model_validator
from pydantic_settings import BaseSettings, NoDecode, SettingsConfigDict
from urllib3.util import parse_url

NEEDS_CLOUDS = "needs the extra for other clouds: pip install 'rooftrace[clouds]'"

_CLOUDS = "gs|az|abfss?"
_BUCKETS = f"s3a?|{_CLOUDS}"
_BUCKET_URL = (
    r"(s3a?|gs)://[\w.-]{3,}(/|$)"
    r"|(az|abfss?)://[a-z0-9$-]{3,}(@[a-z0-9]+\.(dfs|blob)\.core\.windows\.net)?(/|$)"
)
_WEB_TOKEN = re.compile(r"(https?://)?([\w.-]+|\[[\da-fA-F:]+\])(:\d{1,5})?/?=([!-~][ -~]*)")


def split_words(value: Any) -> Any:
    """Splits a list that is written with commas between its words, or as JSON."""
    if not isinstance(value, str):
        return value
    return [word for part in value.strip("[] ").split(",") if (word := part.strip("\"' "))]


Words = Annotated[tuple[str, ...], NoDecode, BeforeValidator(split_words)]


class StorageSettings(BaseSettings):
    """Where the output has no endpoint or credentials of its own, it uses those of the sources."""

    model_config = SettingsConfigDict(
        env_prefix="ROOFTRACE_",
        env_ignore_empty=True,
        hide_input_in_errors=True,
        use_attribute_docstrings=True,
    )

    output_endpoint_url: str | None = Field(default=None, pattern=r"^https?://[^\s/]")
    """The endpoint of the output's store, if it is not that of the sources."""
    output_region: str | None = None
    """The region of an S3 output."""
    output_profile: str | None = None
    """The AWS profile for an S3 output, such as one that takes a role."""
    output_access_key_id: str | None = None
    """The access key for an S3 output."""
    output_secret_access_key: SecretStr | None = None
    """Its secret."""
    output_kms_key_id: str | None = None
    """The KMS key (ARN, id or alias) that encrypts an S3 output."""
    output_google_service_account: str | None = None
    """The service account's key file for a `gs://` output."""
    output_azure_account_key: SecretStr | None = None
    """The account key for an Azure output."""
    output_azure_sas_token: SecretStr | None = None
    """The shared access signature for an Azure output."""
    output_url: str | None = None
    """Where results go: a folder, or a URL such as `s3://bucket/prefix`, `gs://bucket/prefix` or
    `az://container/prefix`."""
    base_url: str | None = None
    """The folder for relative hrefs of items that have no location."""
    allowed_prefixes: Words = ("s3://",)
    """The only hrefs that a message may name, with commas between:
    `s3://imagery/,https://data.example.com/,file:///mnt/scenes/`."""
    anonymous_buckets: Words = ()
    """Buckets to read without credentials; `*` is a wildcard."""
    requester_pays_buckets: Words = ()
    """S3 buckets whose transfer you agree to pay for; `*` is a wildcard."""
    web_tokens: Annotated[dict[str, SecretStr], NoDecode] = {}
    """Bearer tokens for web hosts, with commas between: `data.example.com=TOKEN`. Each is sent to
    its own host alone."""
    max_message_bytes: int = Field(default=32 * 2**20, ge=1024)
    """The largest message, or document that it points to, once unpacked."""
    read_cache_bytes: int = Field(default=2**30, ge=0)
    """Scratch space for remote imagery, so that no byte is fetched twice. A worker shares it out
    among its jobs."""

    @field_validator("output_url")
    @classmethod
    def _is_writable_kind(cls, url: str | None) -> str | None:
        if url and "://" in url and not re.match(f"{_BUCKET_URL}|file:///", url):
            raise ValueError("must be s3://bucket/prefix, the same with gs or az, or a folder")
        return url and _has_its_library(url)

    @field_validator("base_url")
    @classmethod
    def _is_absolute(cls, url: str | None) -> str | None:
        if url and not re.match(f"({_BUCKETS}|https?|file)://|/", url):
            raise ValueError("must be a URL or an absolute path")
        return url and url.removesuffix("/") + "/"

    @field_validator("allowed_prefixes")
    @classmethod
    def _have_schemes(cls, prefixes: tuple[str, ...]) -> tuple[str, ...]:
        for prefix in map(_has_its_library, prefixes):
            if not re.match(f"({_BUCKETS}|https?)://|file://(/|$)", prefix):
                schemes = "s3://, gs://, az://, abfs://, https://, http:// or file:///"
                raise ValueError(f"{prefix!r} must start with {schemes}")
        return prefixes

    @field_validator("web_tokens", mode="before")
    @classmethod
    def _by_origin(cls, tokens: Any) -> dict[str, str]:
        """Reads HOST=TOKEN pairs, with https as the default. No error repeats the secret text."""
        if isinstance(tokens, dict):
            tokens = ",".join(f"{host}={revealed(token)}" for host, token in tokens.items())
        pairs = [_WEB_TOKEN.fullmatch(pair.strip()) for pair in tokens.split(",") if pair.strip()]
        if not all(pairs):
            raise ValueError("write each as HOST=TOKEN, with no path, and with commas between")
        return {origin(f"{p[1] or 'https://'}{p[2]}{p[3] or ''}"): p[4] for p in pairs if p}

    @model_validator(mode="after")
    def _key_has_both_halves(self) -> Self:
        if bool(self.output_access_key_id) != bool(self.output_secret_access_key):
            raise ValueError(
                "set both ROOFTRACE_OUTPUT_ACCESS_KEY_ID and ROOFTRACE_OUTPUT_SECRET_ACCESS_KEY"
            )
        return self

    @model_validator(mode="after")
    def _kms_key_is_for_s3(self) -> Self:
        if self.output_kms_key_id and re.match(f"({_CLOUDS})://", self.output_url or ""):
            raise ValueError("ROOFTRACE_OUTPUT_KMS_KEY_ID is for S3: set the bucket's default key")
        return self


def origin(url: str) -> str:
    """Returns a web URL's scheme, host and port, as the client that opens it will see them."""
    parts = parse_url(url)
    return f"{parts.scheme}://{parts.host}:{parts.port or (443 if parts.scheme == 'https' else 80)}"


def has_clouds() -> bool:
    return find_spec("obstore") is not None


def _has_its_library(url: str) -> str:
    if (cloud := re.match(f"({_CLOUDS})://", url)) and not has_clouds():
        raise ValueError(f"{cloud[0]} {NEEDS_CLOUDS}")
    return url


def revealed(secret: SecretStr | str | None) -> str | None:
    return secret.get_secret_value() if isinstance(secret, SecretStr) else secret
