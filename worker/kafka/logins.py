"""Turns the TLS and login settings into options for aiokafka.

A password is read once, and a token for each socket: aiokafka cannot renew a login, so the broker
hangs up and the next socket gets a new token. A failure to get a token must be an OSError, since
any other error would end aiokafka's background tasks for good.
"""

import asyncio
import os
import re
import ssl
from collections.abc import Callable
from pathlib import Path
from typing import Any

import urllib3
from aiokafka.abc import AbstractTokenProvider
from urllib3.util import parse_url

from worker.common.errors import StreamError
from worker.settings.stream import StreamSettings
from worker.storage.backends.http import pool_for

_MSK_HOST = re.compile(r"\.kafka(?:-serverless)?\.([a-z0-9-]+)\.amazonaws\.com")


def security_options(settings: StreamSettings) -> dict[str, Any]:
    protocol = {"security_protocol": settings.kafka_security_protocol}
    return protocol | _tls_options(settings) | _login_options(settings)


def _tls_options(settings: StreamSettings) -> dict[str, Any]:
    if not settings.kafka_security_protocol.endswith("SSL"):
        return {}
    try:
        context = ssl.create_default_context(cafile=settings.kafka_ca_file)
    except OSError as error:
        raise StreamError(f"ROOFTRACE_KAFKA_CA_FILE is not a PEM certificate: {error}") from error
    if settings.kafka_cert_file:
        try:
            # With no password at all, OpenSSL would ask for one at the terminal.
            context.load_cert_chain(settings.kafka_cert_file, settings.kafka_key_file, password="")
        except OSError as error:
            raise StreamError(
                "ROOFTRACE_KAFKA_CERT_FILE and ROOFTRACE_KAFKA_KEY_FILE are not a PEM certificate "
                f"and its unencrypted key: {error}"
            ) from error
    return {"ssl_context": context}


def _login_options(settings: StreamSettings) -> dict[str, Any]:
    if not settings.kafka_security_protocol.startswith("SASL"):
        return {}
    if settings.kafka_sasl_mechanism in ("OAUTHBEARER", "AWS_MSK_IAM"):
        provider = TokenProvider(_token_source(settings), settings)
        return {"sasl_mechanism": "OAUTHBEARER", "sasl_oauth_token_provider": provider}
    return {
        "sasl_mechanism": settings.kafka_sasl_mechanism,
        "sasl_plain_username": settings.kafka_username,
        "sasl_plain_password": _password(settings),
    }


def _token_source(settings: StreamSettings) -> Callable[[], str]:
    if settings.kafka_sasl_mechanism == "AWS_MSK_IAM":
        return msk_signer(settings)
    if file := settings.kafka_token_file:
        return lambda: _secret_in(file)
    return lambda: client_credentials_token(settings, _password(settings))


def _password(settings: StreamSettings) -> str:
    if settings.kafka_password_file:
        return _secret_in(settings.kafka_password_file)
    return settings.kafka_password.get_secret_value() if settings.kafka_password else ""


def _secret_in(file: Path) -> str:
    return file.read_text(encoding="utf-8-sig").rstrip("\r\n")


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
    """Ask the OAuth endpoint for a token, with the proxy and authorities of any web request."""
    url = str(settings.kafka_token_url)
    scope = {"scope": settings.kafka_token_scope} if settings.kafka_token_scope else {}
    try:
        response = pool_for(parse_url(url)).request(
            "POST",
            url,
            fields={"grant_type": "client_credentials", **scope},
            headers=urllib3.make_headers(basic_auth=f"{settings.kafka_username}:{secret}"),
            encode_multipart=False,
            timeout=5,
            retries=False,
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
    """Find the region in the brokers' names, or else AWS_REGION, which may be the bucket's."""
    if named := _MSK_HOST.search(bootstrap):
        return named[1]
    if region := os.environ.get("AWS_REGION") or os.environ.get("AWS_DEFAULT_REGION"):
        return region
    raise StreamError("AWS_MSK_IAM needs AWS_REGION, since the brokers' names do not hold one")
