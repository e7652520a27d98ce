"""Makes the store for a bucket, with the sources' credentials or with the output's.

boto3 and obstore are imported only here and only when needed: one is slow, the other optional.
"""

import os
from fnmatch import fnmatchcase
from typing import Any

from worker.common.errors import InvalidInputError
from worker.settings.storage import NEEDS_CLOUDS, StorageSettings, has_clouds, revealed
from worker.storage import hrefs
from worker.storage.backends.store import BucketStore


def source_store(href: str, settings: StorageSettings) -> BucketStore:
    anonymous = is_anonymous(href, settings)
    if hrefs.scheme(href) != "s3":
        return _cloud_store(href, {"skip_signature": anonymous or None})
    from worker.storage.backends.s3 import S3Access, S3Store

    payable = settings.requester_pays_buckets
    we_pay = _is_set("AWS_REQUEST_PAYER", "requester") or _listed(href, payable)
    return S3Store(S3Access(anonymous=anonymous), requester_pays=we_pay and not anonymous)


def output_store(url: str, settings: StorageSettings) -> BucketStore:
    """The store of the output, or of a checkpoint, which may lie in another cloud."""
    results = settings.output_url or ""
    in_other_cloud = hrefs.in_bucket(results) and hrefs.scheme(results) != hrefs.scheme(url)
    endpoint = None if in_other_cloud else settings.output_endpoint_url
    if hrefs.scheme(url) != "s3":
        config = _google_config if hrefs.scheme(url) == "gs" else _azure_config
        return _cloud_store(url, config(settings, endpoint))
    from worker.storage.backends.s3 import S3Access, S3Store

    access = S3Access(
        endpoint=endpoint,
        region=settings.output_region,
        profile=settings.output_profile,
        key_id=settings.output_access_key_id,
        secret=revealed(settings.output_secret_access_key),
    )
    return S3Store(access, kms_key=settings.output_kms_key_id)


def is_anonymous(href: str, settings: StorageSettings) -> bool:
    unsigned = _is_set("AWS_NO_SIGN_REQUEST", "yes", "true", "on", "1")
    return (unsigned and hrefs.scheme(href) == "s3") or _listed(href, settings.anonymous_buckets)


def _google_config(settings: StorageSettings, endpoint: str | None) -> dict[str, Any]:
    return {
        "base_url": endpoint,
        "service_account": settings.output_google_service_account,
        "skip_signature": False if settings.output_google_service_account else None,
    }


def _azure_config(settings: StorageSettings, endpoint: str | None) -> dict[str, Any]:
    key = revealed(settings.output_azure_account_key)
    sas = revealed(settings.output_azure_sas_token)
    return {
        "endpoint": endpoint,
        "account_key": key,
        "sas_key": sas,
        "skip_signature": False if key or sas else None,
        # Or the sources' credentials would win, where they are of a kind that obstore prefers.
        "credential_type": "access_key" if key else "sas_token" if sas else None,
    }


def _cloud_store(href: str, config: dict[str, Any]) -> BucketStore:
    if not has_clouds():
        raise InvalidInputError("href_not_allowed", f"{hrefs.shown(href)} {NEEDS_CLOUDS}")
    from worker.storage.backends.clouds import CloudStore
    from worker.storage.backends.gcs import GoogleStore

    store = GoogleStore if hrefs.scheme(href) == "gs" else CloudStore
    return store({name: value for name, value in config.items() if value is not None})


def _listed(href: str, patterns: tuple[str, ...]) -> bool:
    return any(fnmatchcase(hrefs.container_and_account(href)[0], each) for each in patterns)


def _is_set(variable: str, *values: str) -> bool:
    """Whether one of GDAL's variables, which its users already have, has one of these values."""
    return os.environ.get(variable, "").lower() in values
