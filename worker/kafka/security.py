"""TLS and logins, as options for aiokafka. A password is read once, a token for each socket."""

import ssl
from collections.abc import Callable
from pathlib import Path
from typing import Any

from worker.common.errors import StreamError
from worker.kafka.tokens import TokenProvider, client_credentials_token, msk_signer
from worker.settings.stream import StreamSettings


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
