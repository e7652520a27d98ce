"""One KRaft node of Apache Kafka, from jars that Maven fetches once into the user's cache."""

import base64
import os
import re
import shutil
import socket
import subprocess
import tempfile
import uuid
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import trustme
from confluent_kafka.admin import AdminClient, NewTopic
from cryptography.hazmat.primitives import serialization

from worker.demo.servers import LOOPBACK, Server, ServerError, free_port

VERSION = "4.4.0"
HOW_TO_GET_JAVA = (
    "real Kafka needs Java 17 or later and Maven: "
    "`apt-get install default-jre-headless maven` or `brew install maven`"
)
USER, PASSWORD = "rooftrace", "loopback-only"
QUIET = {"log_level": 0}

_JARS = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "rooftrace", "kafka")
_JAVA = ["java", "-Xmx384m", "-XX:+UseSerialGC", "-XX:TieredStopAtLevel=1", "-XX:-UsePerfData"]
_SECURITY = "org.apache.kafka.common.security"
_POM = f"""<project><modelVersion>4.0.0</modelVersion>
<groupId>rooftrace</groupId><artifactId>kafka</artifactId><version>1</version><dependencies>
<dependency><groupId>org.apache.kafka</groupId><artifactId>kafka_2.13</artifactId>
<version>{VERSION}</version></dependency>
<dependency><groupId>org.slf4j</groupId><artifactId>slf4j-simple</artifactId>
<version>1.7.36</version></dependency></dependencies></project>"""


def can_run_kafka() -> bool:
    if not shutil.which("java"):
        return False
    banner = subprocess.run(["java", "-version"], capture_output=True, text=True).stderr
    major = re.search(r'version "(\d+)', banner)
    has_jars = (_JARS / VERSION).is_dir() or shutil.which("mvn")
    return bool(major and int(major[1]) >= 17 and has_jars)


def _run(command: Sequence[str | Path], **options: Any) -> None:
    done = subprocess.run(command, capture_output=True, text=True, **options)
    if done.returncode:
        raise ServerError(f"{command[0]} failed:\n{done.stdout}{done.stderr}")


def _jars() -> Path:
    jars = _JARS / VERSION
    if not jars.is_dir():
        _JARS.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=_JARS) as scratch:
            Path(scratch, "pom.xml").write_text(_POM)
            fetch = ["mvn", "-q", "-B", "dependency:copy-dependencies", "-DoutputDirectory=jars"]
            _run(fetch, cwd=scratch)
            if not jars.is_dir():  # another test run may have been quicker
                Path(scratch, "jars").rename(jars)
    return jars


class Kafka(Server):
    """`bootstrap` is plain, `sasl` wants a login over TLS, and `mutual_tls` a certificate."""

    def __init__(self, folder: Path) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        self.bootstrap, self.sasl, self.mutual_tls, self._controller = (
            f"{LOOPBACK}:{free_port()}" for _ in range(4)
        )
        self.ca_file, self.client_file = folder / "ca.pem", folder / "client.pem"
        self._issue_certificates(folder)
        config = folder / "server.properties"
        settings = self._node(folder) | self._logins(folder)
        config.write_text("".join(f"{name}={value}\n" for name, value in settings.items()))
        java = [*_JAVA, "-Dorg.slf4j.simpleLogger.defaultLogLevel=warn", "-cp", f"{_jars()}/*"]
        cluster = base64.urlsafe_b64encode(uuid.uuid4().bytes).decode().rstrip("=")
        users = [f"--add-scram=SCRAM-SHA-{n}=[name={USER},password={PASSWORD}]" for n in (256, 512)]
        _run([*java, "kafka.tools.StorageTool", "format", f"-t={cluster}", "-c", config, *users])
        command = [*java, "kafka.Kafka", str(config)]
        super().__init__(command, os.environ, folder / "kafka.log", self._answers)

    def client_config(self, **more: object) -> dict[str, Any]:
        """For librdkafka. As by Kafka's default, the broker creates any topic that is asked for."""
        modest = {"allow.auto.create.topics": False}
        return {"bootstrap.servers": self.bootstrap, **QUIET, **modest, **more}

    def admin(self) -> Any:
        return AdminClient(self.client_config())

    def create_topics(
        self, *names: str, partitions: int = 1, config: Mapping[str, object] | None = None
    ) -> None:
        admin = self.admin()
        topics = [NewTopic(name, partitions, 1, config=config or {}) for name in names]
        for created in admin.create_topics(topics, operation_timeout=60).values():
            created.result()

    def _answers(self) -> bool:
        host, port = self.bootstrap.split(":")
        with socket.socket() as probe:
            if probe.connect_ex((host, int(port))):
                return False
        return bool(self.admin().list_topics(timeout=120).brokers)

    def _issue_certificates(self, folder: Path) -> None:
        authority = trustme.CA()
        authority.cert_pem.write_to_path(self.ca_file)
        authority.issue_cert(USER).private_key_and_cert_chain_pem.write_to_path(self.client_file)
        broker = authority.issue_cert(LOOPBACK)
        key = serialization.load_pem_private_key(broker.private_key_pem.bytes(), None)
        pkcs8 = key.private_bytes(  # the one form that Kafka reads
            serialization.Encoding.PEM,
            serialization.PrivateFormat.PKCS8,
            serialization.NoEncryption(),
        )
        (folder / "broker.pem").write_bytes(pkcs8 + broker.cert_chain_pems[0].bytes())

    def _node(self, folder: Path) -> dict[str, object]:
        listeners = f"OPEN://{self.bootstrap},LOGIN://{self.sasl},MUTUAL://{self.mutual_tls}"
        return {
            "node.id": 1,
            "process.roles": "broker,controller",
            "controller.quorum.voters": f"1@{self._controller}",
            "controller.listener.names": "CONTROLLER",
            "inter.broker.listener.name": "OPEN",
            "listeners": f"{listeners},CONTROLLER://{self._controller}",
            "advertised.listeners": listeners,
            "listener.security.protocol.map": (
                "OPEN:PLAINTEXT,LOGIN:SASL_SSL,MUTUAL:SSL,CONTROLLER:PLAINTEXT"
            ),
            "log.dirs": folder / "data",
            "offsets.topic.replication.factor": 1,
            "offsets.topic.num.partitions": 1,
            "transaction.state.log.replication.factor": 1,
            "transaction.state.log.min.isr": 1,
            "transaction.state.log.num.partitions": 1,
            "group.initial.rebalance.delay.ms": 0,
            "group.min.session.timeout.ms": 1000,
            "log.cleaner.dedupe.buffer.size": 2**21,
            "log.cleaner.backoff.ms": 500,
            "num.network.threads": 1,
            "num.io.threads": 2,
        }

    def _logins(self, folder: Path) -> dict[str, object]:
        scram = f"{_SECURITY}.scram.ScramLoginModule required;"
        return {
            # A login may do anything with a topic, until that topic has an ACL.
            "authorizer.class.name": "org.apache.kafka.metadata.authorizer.StandardAuthorizer",
            "allow.everyone.if.no.acl.found": "true",
            "super.users": "User:ANONYMOUS",
            "ssl.keystore.type": "PEM",
            "ssl.keystore.location": folder / "broker.pem",
            "ssl.truststore.type": "PEM",
            "ssl.truststore.location": self.ca_file,
            "listener.name.mutual.ssl.client.auth": "required",
            "sasl.enabled.mechanisms": "PLAIN,SCRAM-SHA-256,SCRAM-SHA-512,OAUTHBEARER",
            "listener.name.login.scram-sha-256.sasl.jaas.config": scram,
            "listener.name.login.scram-sha-512.sasl.jaas.config": scram,
            "listener.name.login.plain.sasl.jaas.config": (
                f'{_SECURITY}.plain.PlainLoginModule required user_{USER}="{PASSWORD}";'
            ),
            # It takes unsigned tokens, and drops a connection when its token expires.
            "listener.name.login.oauthbearer.sasl.jaas.config": (
                f"{_SECURITY}.oauthbearer.OAuthBearerLoginModule required "
                'unsecuredLoginStringClaim_sub="broker";'
            ),
            "listener.name.login.oauthbearer.connections.max.reauth.ms": 3_600_000,
        }
