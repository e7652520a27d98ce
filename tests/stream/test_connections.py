"""TLS, logins and topics, against the real broker."""

import base64
import json
import threading
import time
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest
import trustme

from testbed.broker import PASSWORD, USER
from tests.services import wait_for
from tests.stream.scenes import source_ids, upload
from worker.settings import BadSettingError, load_settings
from worker.stream import StreamError
from worker.stream.connection import Connection


@pytest.fixture
def login(kafka):
    return {
        "kafka_bootstrap": kafka.sasl,
        "kafka_security_protocol": "SASL_SSL",
        "kafka_ca_file": kafka.ca_file,
    }


async def why_unreachable(**settings):
    return await Connection(load_settings(**settings)).why_unreachable()


def token(seconds):
    parts = {"alg": "none"}, {"sub": USER, "iat": time.time() - 1, "exp": time.time() + seconds}
    encoded = (base64.urlsafe_b64encode(json.dumps(part).encode()) for part in parts)
    return "".join(f"{part.decode().rstrip('=')}." for part in encoded)


@pytest.fixture
def issuer():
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
        threading.Thread(target=server.serve_forever, args=[0.05], daemon=True).start()
        yield {
            "kafka_sasl_mechanism": "OAUTHBEARER",
            "kafka_token_url": f"http://127.0.0.1:{server.server_port}/token",
            "kafka_username": USER,
        }
        server.shutdown()


def test_scram_over_tls_with_a_password_file_and_topics_made_on_demand(stack, login, tmp_path):
    (tmp_path / "password").write_text(f"{PASSWORD}\n")
    secrets = {"kafka_username": USER, "kafka_password_file": tmp_path / "password"}
    worker = stack.worker(method="igv", create_topics=True, topic_partitions=2, **login, **secrets)
    worker.start()
    assert len(worker.events("assigned")[-1]["partitions"]) == 4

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
    connection = Connection(settings)
    with pytest.raises(StreamError, match="refused the OAUTHBEARER token"):
        await connection.why_unreachable()
    file.write_text(token(100) + "\n")
    assert await connection.why_unreachable() is None


async def test_a_token_endpoint_that_refuses_is_named(login, issuer):
    cause = await why_unreachable(kafka_password="wrong", **login, **issuer)
    assert "ROOFTRACE_KAFKA_TOKEN_URL gave no token: HTTP 401" in cause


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


def test_live_work_needs_no_replay_topic(stack):
    worker = stack.start_worker(method="igv", replay_topic=f"{stack.name}.absent")
    stack.send(upload(stack, "scene"))
    assert source_ids(stack.results(1)) == ["scene"]
    assert f"{stack.name}.absent" in wait_for(lambda: worker.events("no_replay_topic"))[0]["detail"]


@pytest.mark.parametrize(
    ("settings", "named"),
    [
        ({"kafka_bootstrap": "kafka://broker"}, "ROOFTRACE_KAFKA_BOOTSTRAP"),
        ({"input_topic": "has space"}, "ROOFTRACE_INPUT_TOPIC"),
        ({"output_topic": "stac.items"}, "ROOFTRACE_OUTPUT_TOPIC"),
        ({"kafka_security_protocol": "sasl_ssl"}, "ROOFTRACE_KAFKA_USERNAME"),
        ({"kafka_password": "hush"}, "ROOFTRACE_KAFKA_SECURITY_PROTOCOL"),
        ({"kafka_ca_file": __file__}, "ROOFTRACE_KAFKA_SECURITY_PROTOCOL"),
        ({"kafka_password_file": "/no/such/file"}, "ROOFTRACE_KAFKA_PASSWORD_FILE"),
    ],
)
def test_a_bad_setting_is_named(settings, named):
    with pytest.raises(BadSettingError, match=named) as raised:
        load_settings(**settings)
    assert "hush" not in str(raised.value)
