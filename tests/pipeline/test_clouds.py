"""Google Cloud Storage and Azure. Each test names a loopback endpoint and its credentials."""

import base64
import gzip
import json
import os
from contextlib import closing
from pathlib import Path

import pytest
from cryptography.hazmat.primitives.asymmetric import rsa
from cryptography.hazmat.primitives.serialization import Encoding, NoEncryption, PrivateFormat

from tests.pipeline import scenes
from tests.pipeline.buckets import Prefix, cloud, s3_error, use
from tests.pipeline.scenes import assert_finds, item
from tests.services.gateway import Gateway
from worker.common.errors import InvalidInputError, MissingAssetError, OutageError, TransientError
from worker.settings import BadSettingError, Settings, load_settings
from worker.storage import Access, Output, Reader

__all__ = ["cloud"]

ENDPOINTS = {"gs": "GOOGLE_BASE_URL", "az": "AZURE_STORAGE_ENDPOINT"}
ACCOUNT_HOST = "tester.dfs.core.windows.net"


@pytest.fixture
def azure(request, monkeypatch):
    return Prefix("az", request, monkeypatch)


@pytest.fixture
def gateway(cloud, monkeypatch):
    with Gateway(cloud.store.endpoint) as front:
        endpoint = cloud.store.endpoint.replace(f"http://{front.upstream}", front.url)
        monkeypatch.setenv(ENDPOINTS[cloud.store.scheme], endpoint)
        yield front


def read(href, *prefixes, **values):
    return Reader(Settings(allowed_prefixes=prefixes or ("gs://", "az://"), **values)).document(
        href
    )


@pytest.mark.parametrize("target", ["gs", "az"])
def test_a_scene_goes_from_each_cloud_to_a_result_in_each(
    run, pan, cloud, target, request, monkeypatch
):
    cloud.put("a b+c#1/pan.tif", pan.read_bytes())
    message = {"url": cloud.put("a b+c#1/item.json", scenes.as_bytes(item()))}
    output = Prefix(target, request, monkeypatch)
    values = {"allowed_prefixes": (cloud.url,), "output_url": output.url}

    result = run(message, **values)
    assert (result.building_count, result.bytes_read) == (4, pan.stat().st_size)
    written = output.store.get(f"{output.url}/{result.item['id']}/item.json")
    assert json.loads(written) == result.item
    for asset in result.item["assets"].values():
        assert len(output.store.get(asset["href"])) == asset["file:size"]
    assert run(message, **values).reused


@pytest.mark.parametrize("scheme", ["abfs", "abfss"])
def test_an_abfs_url_keeps_its_container_in_the_result(run, pan, azure, scheme):
    azure.put("pan.tif", pan.read_bytes())
    links = [{"rel": "self", "href": f"{scheme}://rooftrace@{ACCOUNT_HOST}/{azure.key}/item.json"}]
    azure.put("item.json", scenes.as_bytes(item(links=links)))
    prefix = f"abfs://rooftrace@{ACCOUNT_HOST}/{azure.key}"
    result = run({"url": links[0]["href"]}, allowed_prefixes=(prefix,), output_url=prefix)
    assert result.item["assets"]["footprints"]["href"].startswith(prefix)
    assert links[0]["href"] in [link["href"] for link in result.item["links"]]
    assert read(f"{scheme}://rooftrace/{azure.key}/pan.tif") == pan.read_bytes()


def test_s3a_is_s3(run, pan, real_s3):
    real_s3.put("hadoop/pan.tif", pan.read_bytes())
    real_s3.put("hadoop/item.json", scenes.as_bytes(item()))
    message = {"url": "s3a://rooftrace/hadoop/item.json"}
    assert_finds(run(message, allowed_prefixes=("s3://rooftrace/hadoop",)))
    result = run(message, allowed_prefixes=("s3a://",), output_url="s3a://rooftrace/hadoop/out")
    assert result.item["assets"]["footprints"]["href"].startswith("s3://rooftrace/hadoop/out/")


def test_only_allowed_hrefs_are_asked_for(cloud, gateway):
    href = cloud.put("in/a")
    for prefix in ("s3://", f"{cloud.url}/i", f"{cloud.store.scheme}://other"):
        with pytest.raises(InvalidInputError, match="not under ROOFTRACE_ALLOWED_PREFIXES"):
            read(href, prefix)
    for key in ("in/../a", "in//a", "in/./a"):
        with pytest.raises(InvalidInputError, match="its key"):
            read(f"{cloud.url}/{key}", f"{cloud.url}/in")
    assert not gateway.requests


def test_a_message_cannot_lead_azure_to_another_host_or_account(azure):
    azure.put("a")
    with pytest.raises(InvalidInputError, match="no valid bucket"):
        read(f"abfs://rooftrace@{ACCOUNT_HOST}.other.test/{azure.key}/a")
    with pytest.raises(TransientError, match="is not its account"):
        read(f"abfs://rooftrace@other.dfs.core.windows.net/{azure.key}/a")


def test_a_missing_object_and_an_empty_one(cloud):
    assert read(cloud.put("empty", b"")) == b""
    for href in (f"{cloud.url}/late.tif", f"{cloud.store.scheme}://nowhere/a"):
        with pytest.raises(MissingAssetError):
            read(href)


@pytest.mark.parametrize(
    ("status", "only_this_object", "expected"),
    [
        (403, False, TransientError),
        (400, False, TransientError),
        (401, False, OutageError),
        (401, True, TransientError),
        (429, False, OutageError),
        (503, False, OutageError),
        (503, True, TransientError),
    ],
)
def test_the_rules_for_outages_are_those_of_s3(cloud, gateway, status, only_this_object, expected):
    href = cloud.put("pan")
    gateway.rule = lambda request: (
        s3_error(status, "Trouble")
        if request.path.endswith("pan") or not only_this_object
        else None
    )
    with pytest.raises(expected, match=str(status)):
        read(href)


def test_a_cloud_that_does_not_answer_is_an_outage(cloud, dead_url, monkeypatch):
    monkeypatch.setenv(ENDPOINTS[cloud.store.scheme], dead_url)
    with pytest.raises(OutageError, match="cannot read"):
        read(f"{cloud.url}/a")
    with pytest.raises(OutageError, match="cannot store"):
        Output(cloud.url).put_bytes("a", b"x")


def test_an_object_overwritten_in_mid_read_is_not_mixed(cloud):
    href = cloud.put("a", b"x" * 3 * 2**20)
    blob = Reader(Settings(allowed_prefixes=(cloud.url,))).open(href)
    cloud.put("a", b"y" * 3 * 2**20)
    with pytest.raises(TransientError, match="changed while it was read"):
        blob.read(0, blob.size)


def test_an_anonymous_bucket_gets_no_credentials_and_cannot_stall_a_worker(cloud, gateway):
    gateway.rule = lambda _: s3_error(401, "NoAuthenticationInformation")
    with pytest.raises(TransientError, match="not public"):
        read(f"{cloud.url}/a", anonymous_buckets="roof*")
    assert [request.headers["Authorization"] for request in gateway.requests] == [None]


def test_our_own_wrong_azure_key_is_an_outage(azure, monkeypatch):
    monkeypatch.setenv("AZURE_STORAGE_ACCOUNT_KEY", "bm90IHRoZSByaWdodCBrZXk=")
    with pytest.raises(OutageError, match="failed to authenticate"):
        read(azure.put("a"))


def test_a_login_that_gives_no_token_is_an_outage(azure, monkeypatch):
    env = {name: value for name, value in azure.store.env.items() if not name.endswith("KEY")}
    with Gateway(azure.store.endpoint, lambda _: (400, b"invalid_client")) as issuer:
        login = {"AZURE_CLIENT_ID": "a", "AZURE_CLIENT_SECRET": "b", "AZURE_TENANT_ID": "c"}
        login |= {"AZURE_AUTHORITY_HOST": issuer.url, "AZURE_CREDENTIAL_TYPE": "client_secret"}
        use(env | login, monkeypatch)
        with pytest.raises(OutageError, match=r"login failed: HTTP 400 .*invalid_client"):
            read(f"{azure.url}/a")


def test_a_refused_signature_stalls_only_for_a_container_that_the_operator_named(
    azure, monkeypatch
):
    env = {name: value for name, value in azure.store.env.items() if not name.endswith("KEY")}
    wrong = azure.store.sas_token("r").replace("sp=r", "sp=rl")
    use(env | {"AZURE_STORAGE_SAS_TOKEN": wrong}, monkeypatch)
    with pytest.raises(TransientError):
        read(azure.put("a"), "az://")
    with pytest.raises(OutageError) as outage:
        read(azure.put("a"), azure.url)
    assert wrong.rpartition("=")[2] not in str(outage.value)


def test_an_azure_output_has_its_own_endpoint_and_credentials(azure, dead_url, monkeypatch, caplog):
    monkeypatch.setenv("AZURE_STORAGE_ENDPOINT", dead_url)
    monkeypatch.setenv("AZURE_STORAGE_ACCOUNT_KEY", "dGhlIHNvdXJjZXMnIGtleQ==")
    own = {"output_endpoint_url": azure.store.endpoint}
    with_key = Output(azure.url, Settings(output_azure_account_key=azure.store.key, **own))
    write_only = Output(
        azure.url, Settings(output_azure_sas_token=azure.store.sas_token("w"), **own)
    )
    write_only.put_bytes("_work/a", b"x")
    write_only.remove("_work")
    assert (write_only.get("_work/a"), with_key.get("_work/a")) == (None, b"x")
    assert "is left behind" in caplog.text


def test_a_google_output_has_its_own_endpoint_and_credentials(gcs, dead_url, monkeypatch, tmp_path):
    def account(name):
        """One that signs its own tokens, and so asks no one for any."""
        key = rsa.generate_private_key(65537, 2048).private_bytes(
            Encoding.PEM, PrivateFormat.PKCS8, NoEncryption()
        )
        fields = {"client_email": name, "private_key_id": name, "private_key": key.decode()}
        Path(tmp_path, name).write_text(json.dumps(fields))
        return str(tmp_path / name)

    use({"GOOGLE_BASE_URL": dead_url, "GOOGLE_SERVICE_ACCOUNT": account("reader")}, monkeypatch)
    own = {"output_endpoint_url": gcs.endpoint, "output_google_service_account": account("writer")}
    Output("gs://rooftrace/own", Settings(**own)).put_bytes("a", b"x")
    claims = gcs.gateway.requests[-1].headers["Authorization"].split(".")[1]
    assert json.loads(base64.urlsafe_b64decode(claims + "=="))["iss"] == "writer"
    assert gcs.get("gs://rooftrace/own/a") == b"x"


def test_a_copy_in_a_cloud_that_nobody_named_is_tried_last(cloud, web):
    copies = [cloud.put("a"), web.put("/a", b"x")]
    for prefix, chosen in ((f"{cloud.store.scheme}://", copies[1]), (cloud.url, copies[0])):
        reader = Reader(Settings(allowed_prefixes=(prefix, web.url)))
        assert reader.open_any(copies).href == chosen


def test_without_the_extra_the_way_to_install_it_is_named(cloud, monkeypatch):
    monkeypatch.setattr("worker.settings.storage.find_spec", lambda _: None)
    for name in ("output_url", "allowed_prefixes"):
        with pytest.raises(BadSettingError, match=r"rooftrace\[clouds\]"):
            load_settings(**{name: cloud.url})
    with pytest.raises(InvalidInputError, match=r"rooftrace\[clouds\]"):
        Reader(Settings(), Access.for_setting(Settings())).open(f"{cloud.url}/a")


@pytest.mark.parametrize("odd", ["logs//run.txt", "/first", "z/./a", "z/../a"])
def test_one_odd_key_does_not_break_its_google_folder(request, monkeypatch, odd):
    bucket = Prefix("gs", request, monkeypatch)
    for key in ("a b&c.tif", "m/item.json", odd):
        bucket.store.put_exactly(f"{bucket.key}/{key}", b"xy")
    reader = Reader(Settings(allowed_prefixes=("gs://",)))
    entries = reader.listing(bucket.url, limit=9)
    assert [entry.key for entry in entries] == sorted(["a b&c.tif", "m/item.json", odd])
    assert all(entry.size == 2 and entry.modified > 0 for entry in entries)
    assert "m/" in [entry.key for entry in reader.listing(bucket.url, limit=9, recursive=False)]
    with pytest.raises(InvalidInputError, match="its key"):
        reader.open(f"{bucket.url}/{odd}")


@pytest.mark.parametrize("noise", [0, 3 * 2**20])
def test_google_unpacks_an_object_that_is_stored_with_gzip(run, pan, request, monkeypatch, noise):
    bucket = Prefix("gs", request, monkeypatch)
    files = {"pan.tif": pan.read_bytes() + os.urandom(noise), "item.json": scenes.as_bytes(item())}
    for name, body in files.items():
        key = f"{bucket.key}/{name}"
        bucket.store.put_exactly(key, gzip.compress(body, 1), contentEncoding="gzip")
    result = run({"url": f"{bucket.url}/item.json"}, allowed_prefixes=("gs://",))
    assert result.building_count == 4
    assert not Reader(Settings(allowed_prefixes=("gs://",))).is_folder(f"{bucket.url}/pan.tif")
    output, body = Output(bucket.url), files["pan.tif"]
    with closing(output.open("pan.tif")) as blob:
        assert output.get("pan.tif") == blob.read(0, blob.size) == body
    assert output.size("pan.tif") == len(body)


@pytest.mark.parametrize("kind", ["s3", "gs", "az"])
def test_an_object_that_is_sent_still_packed_is_unpacked(kind, request, monkeypatch):
    """As S3 and Azure do with any, and Google with one that is marked `no-transform`."""
    bucket, body = Prefix(kind, request, monkeypatch), os.urandom(2**20) * 2
    packed, cut = bucket.put("a", gzip.compress(body, 1)), bucket.put("b", gzip.compress(body)[:99])
    bomb = bucket.put("c", gzip.compress(bytes(2**23)))

    def mark(request):
        request.extra_headers.append(("Content-Encoding", "gzip"))

    with Gateway(bucket.store.endpoint, mark) as front:
        endpoint = bucket.store.endpoint.replace(f"http://{front.upstream}", front.url)
        monkeypatch.setenv(ENDPOINTS.get(kind, "AWS_ENDPOINT_URL"), endpoint)
        assert read(packed, bucket.url) == body
        assert read(bucket.put("plain"), bucket.url) == b"x"
        with pytest.raises(InvalidInputError, match="gzip encoding is broken"):
            read(cut, bucket.url)
        with pytest.raises(InvalidInputError, match="is over"):
            read(bomb, bucket.url, max_message_bytes=2**22)
