"""Credentials that are renewed while a process runs, and Google's kinds of login."""

import base64
import json
import sys

import pytest
from cryptography.hazmat.primitives.asymmetric import rsa
from cryptography.hazmat.primitives.serialization import Encoding, NoEncryption, PrivateFormat

from tests.pipeline.buckets import Prefix, s3_error, use
from tests.services.gateway import Gateway
from worker.common.errors import OutageError, RooftraceError
from worker.settings import Settings
from worker.storage import Output, Reader


def read(href, **values):
    return Reader(Settings(allowed_prefixes=("s3://", "gs://"), **values)).document(href)


@pytest.mark.slow
@pytest.mark.parametrize("place", ["credentials", "config", "process"])
@pytest.mark.parametrize(
    "use_store",
    [
        lambda: read("s3://bucket/a"),
        lambda: Output("s3://bucket").put_bytes("a", b"x"),
        lambda: Output("s3://bucket").size("a"),
    ],
    ids=["read", "write", "head"],
)
def test_renewed_aws_credentials_are_read(tmp_path, monkeypatch, dead_url, place, use_store):
    file = tmp_path / "secrets"
    variable = "AWS_SHARED_CREDENTIALS_FILE" if place == "credentials" else "AWS_CONFIG_FILE"
    monkeypatch.setenv(variable, str(file))
    if place == "process":
        program = f"{sys.executable} -S -c 'print(open(\"{file}\").read())'"
        (tmp_path / "config").write_text(f"[default]\ncredential_process = {program}\n")
        monkeypatch.setenv(variable, str(tmp_path / "config"))

    def renew(key):
        stated = json.dumps({"Version": 1, "AccessKeyId": key, "SecretAccessKey": "s"})
        profile = f"[default]\naws_access_key_id = {key}\naws_secret_access_key = s\n"
        file.write_text(stated if place == "process" else profile)

    def rule(request):
        is_renewed = "=renewed/" in request.headers["Authorization"]
        body = b"" if request.command == "PUT" else b"x"
        return (200, body) if is_renewed else s3_error(400, "ExpiredToken")

    with Gateway(dead_url, rule) as store:
        monkeypatch.setenv("AWS_ENDPOINT_URL", store.url)
        renew("expired")
        with pytest.raises(OutageError):
            use_store()
        renew("renewed")
        use_store()
        assert "=renewed/" in store.requests[-1].headers["Authorization"]


@pytest.fixture
def bucket(request, monkeypatch):
    return Prefix("gs", request, monkeypatch)


@pytest.fixture
def log_in(bucket, tmp_path, monkeypatch):
    """Makes a file of credentials the only login. It may be called again, to renew the file."""
    file = tmp_path / "credentials.json"
    file.write_text("{}")
    variables = {"GOOGLE_BASE_URL": bucket.store.endpoint}
    use(variables | {"GOOGLE_APPLICATION_CREDENTIALS": str(file)}, monkeypatch)
    return lambda stated: file.write_text(json.dumps(stated))


@pytest.fixture
def issuer(log_in, tmp_path, dead_url):
    """A token service, which the credentials of a federated identity name."""
    (tmp_path / "identity").write_text("the pod's own token")
    answer = json.dumps({"access_token": "federated", "expires_in": 3600}).encode()
    with Gateway(dead_url, lambda _: (200, answer)) as service:
        stated = {"type": "external_account", "audience": "pool", "subject_token_type": "jwt"}
        source = {"file": str(tmp_path / "identity")}
        log_in(stated | {"token_url": service.url, "credential_source": source})
        yield service


def logins_seen(bucket, since):
    return {each.headers["Authorization"] for each in bucket.store.gateway.requests[since:]}


def test_a_federated_identity_reads_lists_and_writes(bucket, issuer):
    href, since = bucket.put("a"), len(bucket.store.gateway.requests)
    assert read(href) == b"x"
    Output(bucket.url).put_bytes("b", b"y")
    assert [key for key, _ in Output(bucket.url).listing("")] == ["a", "b"]
    assert logins_seen(bucket, since) == {"Bearer federated"}
    assert len(issuer.requests) == 1


def test_a_public_bucket_needs_no_login_whatever_the_file_holds(bucket, issuer, log_in):
    href, since = bucket.put("a"), len(bucket.store.gateway.requests)
    assert read(href, anonymous_buckets="*") == b"x"
    log_in({"type": "of the future"})
    assert read(href, anonymous_buckets="roof*") == b"x"
    assert (logins_seen(bucket, since), issuer.requests) == ({None}, [])


def test_a_federated_login_that_fails_says_why(bucket, issuer, log_in):
    issuer.rule = lambda _: (400, b'{"error": "invalid_grant"}')
    with pytest.raises(OutageError, match=r"login failed.*invalid_grant"):
        read(f"{bucket.url}/a")
    log_in({"type": "of the future"})
    with pytest.raises(RooftraceError, match="'of the future' are not known"):
        read(f"{bucket.url}/a")


def test_a_renewed_google_key_is_read_and_signs_every_kind_of_request(bucket, log_in):
    href = bucket.put("a")
    bucket.store.put_exactly(f"{bucket.key}/b//c", b"x")
    key = rsa.generate_private_key(65537, 2048).private_bytes(
        Encoding.PEM, PrivateFormat.PKCS8, NoEncryption()
    )
    for name in ("first", "renewed"):
        fields = {"client_email": name, "private_key_id": name, "private_key": key.decode()}
        log_in(fields | {"type": "service_account"})
        since = len(bucket.store.gateway.requests)
        assert (read(href), len(list(Output(bucket.url).listing("")))) == (b"x", 2)
        claims = (each.split(".")[1] + "==" for each in logins_seen(bucket, since))
        assert {json.loads(base64.urlsafe_b64decode(each))["iss"] for each in claims} == {name}
