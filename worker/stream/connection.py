"""Reaching the brokers: TLS, logins, and the topics that must be there."""

import asyncio
import ssl
from collections.abc import Collection
from pathlib import Path
from typing import Any

import urllib3
from aiokafka import errors
from aiokafka.abc import AbstractTokenProvider
from aiokafka.admin import AIOKafkaAdminClient, NewTopic
from aiokafka.conn import collect_hosts, create_conn
from aiokafka.protocol.metadata import MetadataRequest

from worker.settings.stream import StreamSettings
from worker.stream import StreamError

BROKER_FAULTS = (errors.KafkaError, OSError)  # OSError includes TimeoutError
_PROBE_MS = 10_000
_CLOSE_SECONDS = 2
_BROKER_DEFAULT = -1


class Connection:
    """What every client needs to connect. A password is read once, a token for each socket."""

    def __init__(self, settings: StreamSettings) -> None:
        self._settings = settings
        self._security = {
            "security_protocol": settings.kafka_security_protocol,
            **_tls_options(settings),
            **_login_options(settings),
        }
        self.options: dict[str, Any] = {
            "bootstrap_servers": settings.kafka_bootstrap,
            "client_id": "rooftrace",
            "retry_backoff_ms": 250,
            "metadata_max_age_ms": 30_000,
            **self._security,
        }

    async def why_unreachable(self) -> str | None:
        """None if a broker answers. Raises StreamError if one answers, and turns us away.

        aiokafka's clients hide the cause: to them a wrong password is "unable to bootstrap".
        """
        cause = None
        for host, port, _ in collect_hosts(self._settings.kafka_bootstrap):
            try:
                await self._greet(host, port)
            except BROKER_FAULTS as error:
                self._raise_if_refused(error)
                cause = f"{host}:{port}: {str(error) or type(error).__name__}"
            else:
                return None
        return (
            f"Kafka does not answer ({cause}). Check ROOFTRACE_KAFKA_BOOTSTRAP, "
            "ROOFTRACE_KAFKA_SECURITY_PROTOCOL and any client certificate"
        )

    async def missing_topics(self, topics: Collection[str]) -> list[str]:
        """Those that are not there, after creating them if the settings allow it."""
        admin = AIOKafkaAdminClient(**self.options)
        try:
            await admin.start()
            existing = await admin.list_topics()
            missing = [topic for topic in topics if topic not in existing]
            if not (missing and self._settings.create_topics):
                return missing
            await _create(admin, missing, self._settings.topic_partitions)
            return []
        finally:
            await admin.close()

    async def _greet(self, host: str, port: int) -> None:
        socket = await create_conn(host, port, request_timeout_ms=_PROBE_MS, **self._security)
        try:
            brokers = (await socket.send(MetadataRequest([]))).brokers
        finally:
            socket.close()
        # aiokafka takes the refusal of a token for a welcome. The next answer is then empty.
        if not brokers and self._security.get("sasl_mechanism") == "OAUTHBEARER":
            raise StreamError("Kafka refused the OAUTHBEARER token")

    def _raise_if_refused(self, error: Exception) -> None:
        mechanism = self._settings.kafka_sasl_mechanism
        match error:
            case errors.SaslAuthenticationFailed():
                raise StreamError(
                    f"Kafka refused the {mechanism} login of {self._settings.kafka_username}: "
                    "check ROOFTRACE_KAFKA_USERNAME and its password"
                ) from error
            case errors.UnsupportedSaslMechanismError() | errors.IllegalSaslStateError():
                raise StreamError(
                    f"Kafka takes no {mechanism} login here: check ROOFTRACE_KAFKA_SASL_MECHANISM"
                ) from error
            case ssl.SSLCertVerificationError():
                raise StreamError(
                    f"Kafka's certificate is not trusted ({error.verify_message}): "
                    "check ROOFTRACE_KAFKA_CA_FILE"
                ) from error


def no_such_topics(topics: Collection[str]) -> StreamError:
    return StreamError(
        f"Kafka has no topic {', '.join(topics)}, or this user may not see it: "
        "create it, or set ROOFTRACE_CREATE_TOPICS=true"
    )


async def close(client: Any) -> None:
    """Stop a producer or consumer. Without a broker, that hangs or raises CancelledError."""
    stopping = asyncio.gather(client.stop(), return_exceptions=True)
    await asyncio.wait([stopping], timeout=_CLOSE_SECONDS)


async def _create(admin: AIOKafkaAdminClient, topics: list[str], partitions: int) -> None:
    wanted = [NewTopic(name, partitions, _BROKER_DEFAULT, {}) for name in topics]
    for topic, code, *message in (await admin.create_topics(wanted)).topic_errors:
        if errors.for_code(code) not in (errors.NoError, errors.TopicAlreadyExistsError):
            raise StreamError(f"Kafka would not create the topic {topic}: {message or code}")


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
    if settings.kafka_sasl_mechanism == "OAUTHBEARER":
        return {"sasl_mechanism": "OAUTHBEARER", "sasl_oauth_token_provider": _Tokens(settings)}
    return {
        "sasl_mechanism": settings.kafka_sasl_mechanism,
        "sasl_plain_username": settings.kafka_username,
        "sasl_plain_password": _password(settings),
    }


def _password(settings: StreamSettings) -> str:
    if settings.kafka_password_file:
        return _secret_in(settings.kafka_password_file)
    return settings.kafka_password.get_secret_value() if settings.kafka_password else ""


def _secret_in(file: Path) -> str:
    return file.read_text(encoding="utf-8-sig").rstrip("\r\n")


class _Tokens(AbstractTokenProvider):
    """aiokafka cannot renew a login. The broker hangs up, and the next socket gets a new token."""

    def __init__(self, settings: StreamSettings) -> None:
        self._settings = settings

    async def token(self) -> str:
        if self._settings.kafka_token_file:
            return _secret_in(self._settings.kafka_token_file)
        try:
            return await asyncio.to_thread(self._ask_for_token)
        except (urllib3.exceptions.HTTPError, ValueError, LookupError, TypeError) as error:
            # Any error but an OSError would end aiokafka's background tasks for good.
            raise OSError(f"ROOFTRACE_KAFKA_TOKEN_URL gave no token: {error}") from error

    def _ask_for_token(self) -> str:
        settings = self._settings
        client = f"{settings.kafka_username}:{_password(settings)}"
        scope = {"scope": settings.kafka_token_scope} if settings.kafka_token_scope else {}
        with urllib3.PoolManager(timeout=5, retries=False) as http:
            response = http.request_encode_body(
                "POST",
                str(settings.kafka_token_url),
                fields={"grant_type": "client_credentials", **scope},
                headers=urllib3.make_headers(basic_auth=client),
                encode_multipart=False,
            )
        if response.status != 200:
            raise ValueError(f"HTTP {response.status}")
        return response.json()["access_token"]
