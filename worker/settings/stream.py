"""Settings of the worker and of replay: the broker, the topics, and what to do about failure."""

import re
from typing import Annotated, Literal, Self

from pydantic import (
    BaseModel,
    ByteSize,
    Field,
    FilePath,
    SecretStr,
    field_validator,
    model_validator,
)

Topic = Annotated[str, Field(pattern=r"^[A-Za-z0-9._-]{1,249}$")]
Mechanism = Literal["PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512", "OAUTHBEARER", "AWS_MSK_IAM"]


class StreamSettings(BaseModel, use_attribute_docstrings=True):
    """Not `BaseSettings`, whose empty prefix would replace the one that `Settings` inherits."""

    kafka_bootstrap: str = "localhost:9092"
    """Brokers to start from: `host:port`, with commas."""
    input_topic: Topic = "stac.items"
    """Where live STAC Items arrive."""
    parts_topic: Topic = "rooftrace.parts"
    """Where the parts of large scenes are shared among workers. If it is missing, or set to `none`,
    each worker searches its scenes alone."""
    replay_topic: Topic = "rooftrace.replay"
    """Where `rooftrace replay` writes. Read only when no live item is waiting."""
    output_topic: Topic = "rooftrace.footprints"
    """Where result Items are published."""
    dead_letter_topic: Topic = "rooftrace.dead-letters"
    """Where messages that failed are kept."""
    compare_with: str | None = None
    """What a worker compares each new result with: `output` for the earlier passes there, or the
    href of a layer of outlines. Unset: nothing."""
    changes_topic: Topic = "rooftrace.changes"
    """Where the changes Items of `COMPARE_WITH` are published."""
    group_id: str = Field(default="rooftrace", min_length=1)
    """The consumer group that workers share."""
    offset_reset: Literal["earliest", "latest"] = "earliest"
    """Where a new group starts in the input topic. KEDA's policy must match."""
    create_topics: bool = False
    """Create missing topics, with the broker's replication factor."""
    topic_partitions: int = Field(default=12, ge=1)
    """Partitions of a topic that is created: the most workers that can share it."""

    kafka_security_protocol: Literal["PLAINTEXT", "SSL", "SASL_PLAINTEXT", "SASL_SSL"] = "PLAINTEXT"
    """How to connect to the brokers."""
    kafka_ca_file: FilePath | None = None
    """PEM authorities to trust, in place of the system's."""
    kafka_cert_file: FilePath | None = None
    """PEM client certificate."""
    kafka_key_file: FilePath | None = None
    """Its unencrypted PEM key, unless the certificate's file holds it."""
    kafka_sasl_mechanism: Mechanism = "SCRAM-SHA-512"
    """How to log in, with a `SASL_` protocol."""
    kafka_username: str | None = None
    """The SASL user, or the OAuth client id."""
    kafka_password: SecretStr | None = None
    """The SASL password, or the OAuth client secret."""
    kafka_password_file: FilePath | None = None
    """A file that holds the password. It wins over the variable."""
    kafka_token_file: FilePath | None = None
    """A file with an OAUTHBEARER token, read for each connection."""
    kafka_token_url: str | None = Field(default=None, pattern=r"^https?://")
    """An OAuth endpoint that gives tokens for client credentials."""
    kafka_token_scope: str | None = None
    """The scope to ask it for."""
    kafka_oauth_extensions: str | None = None
    """SASL extensions to send with a token, such as Confluent Cloud's
    `logicalCluster=lkc-1,identityPoolId=pool-1`."""
    kafka_client_rack: str | None = None
    """The worker's rack or zone, so that it reads from a near replica."""
    kafka_session_seconds: float = Field(default=30, ge=1)
    """How long a dead worker keeps its partitions."""
    kafka_max_poll_seconds: float = Field(default=300, ge=2)
    """How long a stuck worker keeps its partitions. Jobs may run longer."""

    concurrency: int | None = Field(default=None, ge=1, le=64)
    """Jobs that a worker runs at once. Unset: one for every four allowed CPUs."""
    job_timeout_seconds: float = Field(default=3600, gt=0)
    """A job that runs longer is killed, and costs one attempt."""
    max_attempts: int = Field(default=3, ge=1)
    """Failed attempts, or dead workers, after which an item is a dead letter."""
    retry_seconds: float = Field(default=5, gt=0)
    """The first pause before a retry. It doubles, up to a minute."""
    asset_wait_seconds: float = Field(default=600, ge=0)
    """How long a live item waits for an asset that is not there."""
    scratch_size: ByteSize | None = Field(default=None, gt=0)
    """The most that `TMPDIR` may hold, such as `4Gi`, where its disk does not enforce that itself.
    A job that would exceed it is ended."""
    drain_seconds: float = Field(default=20, ge=0)
    """How long jobs may go on after SIGTERM. Allow a pod 10 seconds more."""

    metrics_host: str = "0.0.0.0"
    """The address of `/metrics`, `/healthz` and `/readyz`."""
    metrics_port: int = Field(default=9464, ge=0, le=65535)
    """Their port. 0 takes a free one, and logs it."""
    log_level: Literal["debug", "info", "warning", "error"] = "info"
    """`debug` adds the Kafka client's own lines."""

    @property
    def topics(self) -> tuple[str, ...]:
        """Those that this deployment must have. The parts topic is optional."""
        always = self.input_topic, self.replay_topic, self.output_topic, self.dead_letter_topic
        return (*always, self.changes_topic) if self.compare_with else always

    @property
    def has_parts_topic(self) -> bool:
        return self.parts_topic != "none"

    @field_validator("scratch_size", mode="before")
    @classmethod
    def _kubernetes_quantity(cls, size: object) -> object:
        return f"{size}B" if isinstance(size, str) and size[-1:] in "ikMGT" else size

    @field_validator("compare_with")
    @classmethod
    def _output_or_a_file(cls, named: str | None) -> str | None:
        if named not in (None, "output") and (named.endswith("/") or not {*"./"} & {*named}):
            raise ValueError("must be `output`, or the href of a file of outlines")
        return named

    @field_validator("kafka_oauth_extensions")
    @classmethod
    def _names_and_values(cls, pairs: str | None) -> str | None:
        for pair in pairs.split(",") if pairs else ():
            if not re.fullmatch(r"(?!auth=)[A-Za-z]+=[ -~]+", pair.strip()):
                raise ValueError("must be name=value, or several with commas between")
        return pairs

    @field_validator("kafka_bootstrap")
    @classmethod
    def _hosts_and_ports(cls, brokers: str) -> str:
        addresses = [address.strip() for address in brokers.split(",")]
        for address in addresses:
            host, _, port = address.rpartition(":")
            if not host or "/" in host or not port.isdecimal() or int(port) > 65535:
                raise ValueError("must be host:port, or several with commas between")
        return ",".join(addresses)

    @field_validator("kafka_security_protocol", "kafka_sasl_mechanism", mode="before")
    @classmethod
    def _upper_case(cls, word: object) -> object:
        return word.upper() if isinstance(word, str) else word

    @field_validator("log_level", "offset_reset", mode="before")
    @classmethod
    def _lower_case(cls, word: object) -> object:
        return word.lower() if isinstance(word, str) else word

    @model_validator(mode="after")
    def _topics_differ(self) -> Self:
        if len({*self.topics, self.parts_topic}) <= len(self.topics):
            changes = ", ROOFTRACE_CHANGES_TOPIC" if self.compare_with else ""
            raise ValueError(
                "ROOFTRACE_INPUT_TOPIC, ROOFTRACE_PARTS_TOPIC, ROOFTRACE_REPLAY_TOPIC, "
                f"ROOFTRACE_OUTPUT_TOPIC{changes} and ROOFTRACE_DEAD_LETTER_TOPIC must all differ"
            )
        return self

    @model_validator(mode="after")
    def _certificates_are_used(self) -> Self:
        if self.kafka_key_file and not self.kafka_cert_file:
            raise ValueError("ROOFTRACE_KAFKA_KEY_FILE needs ROOFTRACE_KAFKA_CERT_FILE")
        encrypted = self.kafka_security_protocol.endswith("SSL")
        if (self.kafka_ca_file or self.kafka_cert_file) and not encrypted:
            raise ValueError(
                "ROOFTRACE_KAFKA_SECURITY_PROTOCOL must be SSL or SASL_SSL to use certificates"
            )
        return self

    @model_validator(mode="after")
    def _msk_is_encrypted(self) -> Self:
        if (
            self.kafka_sasl_mechanism == "AWS_MSK_IAM"
            and self.kafka_security_protocol != "SASL_SSL"
        ):
            raise ValueError("AWS_MSK_IAM needs ROOFTRACE_KAFKA_SECURITY_PROTOCOL=SASL_SSL")
        return self

    @model_validator(mode="after")
    def _login_is_whole(self) -> Self:
        password = self.kafka_password or self.kafka_password_file
        if not self.kafka_security_protocol.startswith("SASL"):
            if password or self.kafka_token_file:
                raise ValueError(
                    "ROOFTRACE_KAFKA_SECURITY_PROTOCOL must be SASL_SSL or SASL_PLAINTEXT to log in"
                )
            return self
        if self.kafka_sasl_mechanism == "OAUTHBEARER":
            if self.kafka_token_file:
                return self
            if not self.kafka_token_url:
                raise ValueError(
                    "OAUTHBEARER needs ROOFTRACE_KAFKA_TOKEN_FILE or ROOFTRACE_KAFKA_TOKEN_URL"
                )
        if not (self.kafka_username and password) and self.kafka_sasl_mechanism != "AWS_MSK_IAM":
            raise ValueError(
                f"{self.kafka_sasl_mechanism} needs ROOFTRACE_KAFKA_USERNAME, and "
                "ROOFTRACE_KAFKA_PASSWORD or ROOFTRACE_KAFKA_PASSWORD_FILE"
            )
        return self
