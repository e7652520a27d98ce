"""boto3's clients: the standard `AWS_*` variables, and what the output sets in their place."""

import base64
import hashlib
import os
from dataclasses import dataclass, field
from functools import lru_cache, partial
from typing import TYPE_CHECKING, Any

import boto3
import botocore.session
from botocore import UNSIGNED
from botocore.config import Config

if TYPE_CHECKING:
    from mypy_boto3_s3 import S3Client

_CONNECTIONS = 16


@dataclass(frozen=True, kw_only=True)
class Connection:
    """What is None comes from the standard variables and credential chain."""

    anonymous: bool = False
    endpoint: str | None = None
    region: str | None = None
    profile: str | None = None
    key_id: str | None = None
    secret: str | None = field(default=None, repr=False)


def client(connection: Connection) -> "S3Client":
    """It is kept between jobs, for as long as the variables stay the same."""
    variables = frozenset(item for item in os.environ.items() if item[0].startswith("AWS_"))
    return _client(connection, variables)


def forget_clients() -> None:
    """A client that found no credentials never looks for them a second time."""
    _client.cache_clear()


@lru_cache(maxsize=8)
def _client(connection: Connection, variables: frozenset[tuple[str, str]]) -> "S3Client":
    profiles = botocore.session.Session(profile=connection.profile)
    config = _config(profiles.get_scoped_config(), anonymous=connection.anonymous)
    made = boto3.Session(botocore_session=profiles).client(
        "s3",
        endpoint_url=connection.endpoint,
        region_name=connection.region or dict(variables).get("AWS_REGION") or None,
        aws_access_key_id=connection.key_id,
        aws_secret_access_key=connection.secret,
        config=config,
    )
    if config.request_checksum_calculation == "when_required":  # type: ignore[attr-defined]
        for operation in ("PutObject", "UploadPart"):
            made.meta.events.register(f"before-call.s3.{operation}", _add_md5)
    return made


def _config(profile: dict[str, Any], *, anonymous: bool) -> Config:
    """Our defaults differ from boto3's, and hold only where the user has not chosen."""

    def chosen(name: str, default: str) -> Any:
        return (os.environ.get(f"AWS_{name.upper()}") or profile.get(name) or default).lower()

    if not (attempts := chosen("max_attempts", "3")).isdecimal() or int(attempts) < 1:
        raise ValueError(f"AWS_MAX_ATTEMPTS must be a whole number from 1 up, not {attempts!r}")
    return Config(
        signature_version=UNSIGNED if anonymous else "s3v4",
        connect_timeout=5,
        read_timeout=30,
        max_pool_connections=_CONNECTIONS,
        retries={"mode": chosen("retry_mode", "standard"), "total_max_attempts": int(attempts)},
        # Many stores that speak S3 refuse the newer trailing checksums.
        request_checksum_calculation=chosen("request_checksum_calculation", "when_required"),
        response_checksum_validation=chosen("response_checksum_validation", "when_required"),
    )


def _add_md5(params: dict[str, Any], **_: object) -> None:
    """Object Lock takes no write without a checksum, and this is the one that all stores know."""
    body, digest = params["body"], hashlib.md5(usedforsecurity=False)
    start = body.tell()
    for piece in iter(partial(body.read, 2**20), b""):
        digest.update(piece)
    body.seek(start)
    params["headers"]["Content-MD5"] = base64.b64encode(digest.digest()).decode()
