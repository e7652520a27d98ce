"""Tokens for OAUTHBEARER logins.

aiokafka cannot renew a login. The broker hangs up, and the next socket gets a new token. A failure
must be an OSError, since any other would end aiokafka's background tasks for good.
"""

import asyncio
import os
import re
from collections.abc import Callable

import urllib3
from aiokafka.abc import AbstractTokenProvider

from worker.common.errors import StreamError
from worker.settings.stream import StreamSettings

_MSK_HOST = re.compile(r"\.kafka(?:-serverless)?\.([a-z0-9-]+)\.amazonaws\.com")


class TokenProvider(AbstractTokenProvider):
    def __init__(self, fetch: Callable[[], str], settings: StreamSettings) -> None:
        self._fetch = fetch
        pairs = (
            settings.kafka_oauth_extensions.split(",") if settings.kafka_oauth_extensions else ()
        )
        self._extensions = dict(pair.strip().split("=", 1) for pair in pairs)

    async def token(self) -> str:
        return await asyncio.to_thread(self._fetch)

    def extensions(self) -> dict[str, str]:
        return self._extensions


def client_credentials_token(settings: StreamSettings, secret: str) -> str:
    scope = {"scope": settings.kafka_token_scope} if settings.kafka_token_scope else {}
    try:
        with urllib3.PoolManager(timeout=5, retries=False) as http:
            response = http.request_encode_body(
                "POST",
                str(settings.kafka_token_url),
                fields={"grant_type": "client_credentials", **scope},
                headers=urllib3.make_headers(basic_auth=f"{settings.kafka_username}:{secret}"),
                encode_multipart=False,
            )
        if response.status != 200:
            raise ValueError(f"HTTP {response.status}")
        return response.json()["access_token"]
    except (urllib3.exceptions.HTTPError, ValueError, LookupError, TypeError) as error:
        raise OSError(f"ROOFTRACE_KAFKA_TOKEN_URL gave no token: {error}") from error


def msk_signer(settings: StreamSettings) -> Callable[[], str]:
    """Signs tokens for Amazon MSK with the process's AWS credentials."""
    try:
        from aws_msk_iam_sasl_signer.MSKAuthTokenProvider import generate_auth_token
    except ImportError:
        raise StreamError("AWS_MSK_IAM needs its extra: pip install 'rooftrace[msk]'") from None
    region = _msk_region(settings.kafka_bootstrap)

    def sign() -> str:
        try:
            return generate_auth_token(region)[0]
        except Exception as error:  # with no credentials it raises AttributeError
            raise OSError(f"no AWS credentials to sign the login with: {error}") from error

    return sign


def _msk_region(bootstrap: str) -> str:
    """The brokers' own comes first, since AWS_REGION may be that of the bucket."""
    if named := _MSK_HOST.search(bootstrap):
        return named[1]
    if region := os.environ.get("AWS_REGION") or os.environ.get("AWS_DEFAULT_REGION"):
        return region
    raise StreamError("AWS_MSK_IAM needs AWS_REGION, since the brokers' names do not hold one")
