"""Connects to the brokers, checks the topics, and lets code that is not async use a client."""

import asyncio
import re
import ssl
from collections.abc import Collection, Coroutine
from contextlib import ExitStack
from typing import Any, Self, TypeVar

from aiokafka import errors
from aiokafka.admin import AIOKafkaAdminClient, NewTopic

from worker.common.errors import StreamError
from worker.kafka import internals
from worker.kafka.logins import security_options
from worker.settings.stream import StreamSettings

T = TypeVar("T")

BROKER_FAULTS = (errors.KafkaError, OSError)  # OSError includes TimeoutError
_PROBE_MS = 10_000
_CLOSE_SECONDS = 2
_BROKER_DEFAULT = -1
# Amazon MSK reports these passing troubles as failed logins.
_TRY_LATER = re.compile("too many connects|internal error|session too short", re.IGNORECASE)


class KafkaConnection:
    """The options that every client connects with, and checks that they work."""

    def __init__(self, settings: StreamSettings) -> None:
        internals.apply_fixes()
        self._settings = settings
        self._security = security_options(settings)
        self.options: dict[str, Any] = {
            "bootstrap_servers": settings.kafka_bootstrap,
            "client_id": "rooftrace",
            "retry_backoff_ms": 250,
            "metadata_max_age_ms": 30_000,
            **self._security,
        }

    async def why_unreachable(self) -> str | None:
        """Say why no broker answers, or None if one does. Raises StreamError if it refuses us.

        aiokafka's clients hide the cause: to them a wrong password is "unable to bootstrap".
        """
        cause = None
        for host, port in internals.bootstrap_addresses(self._settings.kafka_bootstrap):
            try:
                await self._log_in(host, port)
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
        """List the topics that do not exist, after creating them if the settings allow it."""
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

    async def _log_in(self, host: str, port: int) -> None:
        options = {"request_timeout_ms": _PROBE_MS, **self._security}
        brokers = await internals.ask_for_brokers(host, port, **options)
        # aiokafka does not notice that a token was refused. The next answer is then empty.
        if not brokers and self._security.get("sasl_mechanism") == "OAUTHBEARER":
            raise StreamError(f"Kafka refused the {self._settings.kafka_sasl_mechanism} token")

    def _raise_if_refused(self, error: Exception) -> None:
        mechanism = self._settings.kafka_sasl_mechanism
        match error:
            case errors.SaslAuthenticationFailed() if _TRY_LATER.search(str(error)):
                return
            case errors.SaslAuthenticationFailed() if mechanism == "AWS_MSK_IAM":
                raise StreamError(f"Kafka refused the AWS_MSK_IAM login: {error}") from error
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


async def close(*clients: Any) -> None:
    """Stop clients, waiting only briefly: without a broker, stopping can hang."""
    stopping = asyncio.gather(*(client.stop() for client in clients), return_exceptions=True)
    await asyncio.wait([stopping], timeout=_CLOSE_SECONDS)


async def _create(admin: AIOKafkaAdminClient, topics: list[str], partitions: int) -> None:
    wanted = [NewTopic(name, partitions, _BROKER_DEFAULT, {}) for name in topics]
    for topic, code, *message in (await admin.create_topics(wanted)).topic_errors:
        if errors.for_code(code) not in (errors.NoError, errors.TopicAlreadyExistsError):
            raise StreamError(f"Kafka would not create the topic {topic}: {message or code}")


class BlockingKafka(ExitStack):
    """Kafka for code that is not async. Its clients run only while a call here is waiting."""

    def __init__(self, settings: StreamSettings) -> None:
        super().__init__()
        self.connection = KafkaConnection(settings)
        self._runner = asyncio.Runner()

    def __enter__(self) -> Self:
        if cause := self.enter_context(self._runner).run(self.connection.why_unreachable()):
            self.close()
            raise StreamError(cause)
        return self

    def run(self, work: Coroutine[Any, Any, T]) -> T:
        try:
            return self._runner.run(work)
        except BROKER_FAULTS as error:
            raise StreamError(f"Kafka failed: {error!r}") from None

    def start(self, make_client: Any) -> Any:
        """Make a producer or consumer in the event loop and start it. It closes with this."""

        async def started() -> Any:
            client = make_client()
            self.callback(lambda: self._runner.run(close(client)))
            await client.start()
            return client

        return self.run(started())
