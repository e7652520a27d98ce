"""TLS, logins and topics, against the real broker."""

import base64
import json
import os
import re
import ssl
import sys
import threading
import time
from http.server import BaseHTTPRequestHandler, HTTPServer
from unittest.mock import AsyncMock

import pytest
import trustme
from aiokafka.conn import OAuthAuthenticator
from aiokafka.errors import SaslAuthenticationFailed

from testbed.broker import PASSWORD, USER
from tests.services import free_port, wait_for
from tests.stream.scenes import source_ids, upload
from worker.common.errors import StreamError
from worker.kafka.connection import KafkaConnection
from worker.kafka.logins import client_credentials_token
from worker.settings import BadSettingError, load_settings


async def why_unreachable(**settings):
    return await KafkaConnection(load_settings(**settings)).why_unreachable()


def token(seconds):
    parts = {"alg": "none"}, {"sub": USER, "iat": time.time() - 1, "exp": time.time() + seconds}
    encoded = (base64.urlsafe_b64encode(json.dumps(part).encode()) for part in parts)
    return "".join(f"{part.decode().rstrip('=')}." for part in encoded)


@pytest.fixture
def issuer(request, tmp_path):
    """An OAuth endpoint whose tokens last three seconds."""
    client = base64.b64encode(f"{USER}:{PASSWORD}".encode()).decode()

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            form = self.rfile.read(int(self.headers["Content-Length"]))
            known = self.headers["Authorization"] == f"Basic {client}"
            self.send_response(200 if known and b"grant_type=client_credentials" in form else 401)
            self.end_headers()
            self.wfile.write(json.dumps({"access_token": token(3)}).encode())

        def log_message(self, *_):
            pass

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        if (scheme := getattr(request, "param", "http")) == "https":
            authority, context = trustme.CA(), ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
            authority.cert_pem.write_to_path(tmp_path / "issuer.pem")
            authority.issue_cert("127.0.0.1").configure_cert(context)
            server.socket = context.wrap_socket(server.socket, server_side=True)
        threading.Thread(target=server.serve_forever, args=[0.05], daemon=True).start()
        yield {
            "kafka_sasl_mechanism": "OAUTHBEARER",
            "kafka_token_url": f"{scheme}://127.0.0.1:{server.server_port}/token",
            "kafka_username": USER,
        }
        server.shutdown()


def test_scram_over_tls_with_a_password_file_and_topics_made_on_demand(stack, login, tmp_path):
    (tmp_path / "password").write_text(f"{PASSWORD}\n")
    secrets = {"kafka_username": USER, "kafka_password_file": tmp_path / "password"}
    worker = stack.worker(method="igv", create_topics=True, topic_partitions=2, **login, **secrets)
    worker.start()
    assert len(worker.events("assigned")[-1]["partitions"]) == 6

    (tmp_path / "items.ndjson").write_text(json.dumps(upload(stack, "scene")))
    assert stack.run("replay", tmp_path / "items.ndjson", **login, **secrets).returncode == 0
    assert source_ids(stack.results(1)) == ["scene"]
    assert PASSWORD not in worker.log.read_text()


def test_a_wrong_password_gives_one_clear_line(stack, login):
    worker = stack.worker(kafka_username=USER, kafka_password="wrong-password", **login)
    worker.launch()
    assert worker.process.wait(60) == 1
    [line] = worker.events()
    assert line["detail"] == (
        "Kafka refused the SCRAM-SHA-512 login of rooftrace: "
        "check ROOFTRACE_KAFKA_USERNAME and its password"
    )


def test_work_goes_on_when_the_broker_drops_connections_whose_token_expired(stack, login, issuer):
    worker = stack.start_worker(method="igv", kafka_password=PASSWORD, **login, **issuer)
    for count, name in enumerate(["first", "second"], 1):
        stack.send(upload(stack, name))
        stack.results(count)
        time.sleep(4 if name == "first" else 0)
    stack.wait_until_drained()
    assert set(source_ids(stack.results())) == {"first", "second"}
    assert worker.running


@pytest.mark.parametrize("mechanism", ["PLAIN", "SCRAM-SHA-256"])
async def test_other_passwords(login, mechanism):
    login |= {"kafka_sasl_mechanism": mechanism, "kafka_username": USER}
    assert await why_unreachable(kafka_password=PASSWORD, **login) is None
    with pytest.raises(StreamError, match=f"refused the {mechanism} login"):
        await why_unreachable(kafka_password="wrong", **login)


async def test_a_token_file_is_read_for_each_connection(login, tmp_path):
    file = tmp_path / "token"
    file.write_text(token(-100))
    settings = load_settings(kafka_sasl_mechanism="OAUTHBEARER", kafka_token_file=file, **login)
    connection = KafkaConnection(settings)
    with pytest.raises(StreamError, match="refused the OAUTHBEARER token"):
        await connection.why_unreachable()
    file.write_text(token(100) + "\n")
    assert await connection.why_unreachable() is None


async def test_a_token_endpoint_that_refuses_is_named(login, issuer):
    cause = await why_unreachable(kafka_password="wrong", **login, **issuer)
    assert "ROOFTRACE_KAFKA_TOKEN_URL gave no token: HTTP 401" in cause


def test_the_token_request_goes_through_the_proxy(issuer, monkeypatch):
    for name in ("no_proxy", "NO_PROXY"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setenv("http_proxy", issuer["kafka_token_url"].removesuffix("/token"))
    closed = {"kafka_token_url": f"http://127.0.0.1:{free_port()}/token"}
    assert client_credentials_token(load_settings(**issuer | closed), PASSWORD)


@pytest.mark.parametrize("variable", ["SSL_CERT_FILE", "REQUESTS_CA_BUNDLE", "CURL_CA_BUNDLE"])
@pytest.mark.parametrize("issuer", ["https"], indirect=True)
def test_the_token_request_trusts_the_users_authority(issuer, variable, monkeypatch, tmp_path):
    settings = load_settings(**issuer)
    with pytest.raises(OSError, match="CERTIFICATE_VERIFY_FAILED"):
        client_credentials_token(settings, PASSWORD)
    monkeypatch.setenv(variable, str(tmp_path / "issuer.pem"))
    assert client_credentials_token(settings, PASSWORD)


async def test_oauth_extensions_reach_the_broker(login, issuer):
    """This broker's unsigned logins take any extension, and the handshake shows what was sent."""
    pairs = "logicalCluster=lkc-1, identityPoolId=pool-a=b"
    settings = load_settings(
        kafka_password=PASSWORD, kafka_oauth_extensions=pairs, **login, **issuer
    )
    connection = KafkaConnection(settings)
    assert await connection.why_unreachable() is None
    assert (await _handshake(connection)).endswith(
        "\x01logicalCluster=lkc-1\x01identityPoolId=pool-a=b\x01\x01"
    )


async def _handshake(connection):
    provider = connection.options["sasl_oauth_token_provider"]
    return (await OAuthAuthenticator(sasl_oauth_token_provider=provider).step(None))[0].decode()


@pytest.fixture
def msk(monkeypatch, tmp_path):
    """The signer works offline. Its search for credentials ends at these variables."""
    for name in [name for name in os.environ if name.startswith("AWS_")]:
        monkeypatch.delenv(name)
    for name in ("AWS_CONFIG_FILE", "AWS_SHARED_CREDENTIALS_FILE", "BOTO_CONFIG"):
        monkeypatch.setenv(name, str(tmp_path / "absent"))
    monkeypatch.setenv("AWS_EC2_METADATA_DISABLED", "true")
    monkeypatch.setenv("AWS_ACCESS_KEY_ID", "loopback")
    monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", "loopback-only")
    monkeypatch.setenv("AWS_REGION", "us-east-1")
    return {"kafka_sasl_mechanism": "AWS_MSK_IAM", "kafka_security_protocol": "SASL_SSL"}


async def test_an_msk_token_is_signed_for_the_brokers_own_region(msk):
    never_dialled = "b-1.maps.c2.kafka.eu-west-1.amazonaws.com:9098"
    sent = await _handshake(KafkaConnection(load_settings(kafka_bootstrap=never_dialled, **msk)))
    url = base64.urlsafe_b64decode(sent.split("Bearer ")[1].rstrip("\x01") + "==").decode()
    assert "Action=kafka-cluster%3AConnect" in url
    assert re.search("Credential=loopback%2F[0-9]+%2Feu-west-1%2Fkafka-cluster", url)


async def test_each_fault_of_an_msk_login_is_named(login, msk, monkeypatch):
    with pytest.raises(StreamError, match="refused the AWS_MSK_IAM"):  # this broker is no MSK
        await why_unreachable(**login | msk)
    monkeypatch.delenv("AWS_ACCESS_KEY_ID")
    assert "no AWS credentials" in await why_unreachable(**login | msk)
    monkeypatch.delenv("AWS_REGION")
    with pytest.raises(StreamError, match="AWS_REGION"):
        await why_unreachable(**login | msk)
    monkeypatch.setitem(sys.modules, "aws_msk_iam_sasl_signer.MSKAuthTokenProvider", None)
    with pytest.raises(StreamError, match=r"rooftrace\[msk\]"):
        await why_unreachable(**login | msk)


async def test_msk_throttling_is_an_outage_and_not_a_refused_login(msk, monkeypatch):
    answers = [SaslAuthenticationFailed(f"[1f]: {why}") for why in ("Too many connects", "Denied")]
    monkeypatch.setattr("worker.kafka.internals.ask_for_brokers", AsyncMock(side_effect=answers))
    assert "Too many connects" in await why_unreachable(**msk)
    with pytest.raises(StreamError, match="refused the AWS_MSK_IAM login"):
        await why_unreachable(**msk)


async def test_certificates(kafka, tmp_path):
    tls = {"kafka_bootstrap": kafka.mutual_tls, "kafka_security_protocol": "SSL"}
    trusting = tls | {"kafka_ca_file": kafka.ca_file}
    assert await why_unreachable(kafka_cert_file=kafka.client_file, **trusting) is None
    assert "client certificate" in await why_unreachable(**trusting)
    with pytest.raises(StreamError, match="ROOFTRACE_KAFKA_KEY_FILE"):
        await why_unreachable(kafka_cert_file=kafka.ca_file, **trusting)
    trustme.CA().cert_pem.write_to_path(tmp_path / "stranger.pem")
    with pytest.raises(StreamError, match=r"not trusted.*ROOFTRACE_KAFKA_CA_FILE"):
        await why_unreachable(kafka_ca_file=tmp_path / "stranger.pem", **tls)


def test_missing_topics_are_named(stack):
    stack.kafka.create_topics(stack.input, stack.replay, stack.dead)
    worker = stack.worker()
    worker.launch()
    assert worker.process.wait(60) == 1
    [line] = worker.events()
    assert f"no topic {stack.output}," in line["detail"]
    assert "ROOFTRACE_CREATE_TOPICS" in line["detail"]


def test_live_work_needs_no_replay_or_parts_topic_and_neither_is_created(stack):
    worker = stack.start_worker(method="igv", replay_topic=f"{stack.name}.absent")
    stack.send(upload(stack, "scene"))
    assert source_ids(stack.results(1)) == ["scene"]
    assert f"{stack.name}.absent" in wait_for(lambda: worker.events("no_replay_topic"))[0]["detail"]
    assert stack.parts in worker.events("no_parts_topic")[0]["detail"]
    made = stack.kafka.admin().list_topics(timeout=60).topics
    assert not {f"{stack.name}.absent", stack.parts} & made.keys()


@pytest.mark.parametrize(
    ("settings", "named"),
    [
        ({"kafka_bootstrap": "kafka://broker"}, "ROOFTRACE_KAFKA_BOOTSTRAP"),
        ({"input_topic": "has space"}, "ROOFTRACE_INPUT_TOPIC"),
        ({"output_topic": "stac.items"}, "ROOFTRACE_OUTPUT_TOPIC"),
        ({"kafka_security_protocol": "sasl_ssl"}, "ROOFTRACE_KAFKA_USERNAME"),
        ({"parts_topic": "stac.items"}, "ROOFTRACE_PARTS_TOPIC"),
        ({"kafka_oauth_extensions": "logicalCluster"}, "ROOFTRACE_KAFKA_OAUTH_EXTENSIONS"),
        ({"kafka_sasl_mechanism": "aws_msk_iam"}, "SASL_SSL"),
        ({"kafka_password": "hush"}, "ROOFTRACE_KAFKA_SECURITY_PROTOCOL"),
        ({"kafka_ca_file": __file__}, "ROOFTRACE_KAFKA_SECURITY_PROTOCOL"),
        ({"kafka_password_file": "/no/such/file"}, "ROOFTRACE_KAFKA_PASSWORD_FILE"),
    ],
)
def test_a_bad_setting_is_named(settings, named):
    with pytest.raises(BadSettingError, match=named) as raised:
        load_settings(**settings)
    assert "hush" not in str(raised.value)
