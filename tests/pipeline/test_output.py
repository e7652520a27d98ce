"""The output on each kind of store, with its own credentials, and under strict policies."""

import base64
import hashlib
import json
import time
from contextlib import closing
from datetime import UTC, datetime

import pytest
from boto3.s3.transfer import TransferConfig

from tests.pipeline.buckets import Prefix, folder, s3_error
from tests.pipeline.scenes import item
from tests.services import S3
from tests.services.gateway import Gateway
from worker.common.errors import MissingAssetError, OutageError
from worker.settings import BadSettingError, Settings, load_settings
from worker.storage import Output, Reader
from worker.storage.output import ListingDeniedError, keep_large_message

__all__ = ["folder"]

DENIED = s3_error(403, "AccessDenied")
SSE = "x-amz-server-side-encryption"
KMS_KEY = "arn:aws:kms:eu-west-1:111122223333:key/footprints"


@pytest.fixture
def bucket(request, monkeypatch):
    """A prefix in S3, behind a gateway whose `rule` stands for the bucket's policy."""
    prefix = Prefix("s3", request, monkeypatch)
    with Gateway(prefix.store.endpoint) as prefix.gateway:
        monkeypatch.setenv("AWS_ENDPOINT_URL", prefix.gateway.url)
        yield prefix


@pytest.fixture
def in_pieces(monkeypatch, tmp_path):
    """A file that is uploaded in two pieces."""
    size = 5 * 2**20
    pieces = TransferConfig(multipart_threshold=size, multipart_chunksize=size, use_threads=False)
    monkeypatch.setattr("worker.storage.backends.s3._UPLOAD", pieces)
    monkeypatch.setattr("worker.storage.backends.clouds._UPLOAD_PIECE_BYTES", size)
    (tmp_path / "large").write_bytes(b"01234567" * 700_000)
    return tmp_path / "large"


def stored(output, folder=""):
    return [key for key, _ in output.listing(folder)]


def test_objects_are_written_read_listed_and_removed(folder):
    output = Output(folder.url)
    assert (output.get("a"), output.size("a"), stored(output)) == (None, None, [])
    for key in ("_work/one/0", "_work/one/deep/1", "_work/one-more/0", "item.json"):
        output.put_bytes(key, b"old")
    output.put_bytes("item.json", b"newer")
    assert (output.get("item.json"), output.size("item.json")) == (b"newer", 5)
    assert stored(output, "_work/one") == ["_work/one/0", "_work/one/deep/1"]
    assert all(abs(changed - time.time()) < 600 for _, changed in output.listing(""))
    with closing(output.open("item.json")) as blob:
        assert blob.read(1, 3) == b"ew"
    with pytest.raises(MissingAssetError):
        output.open("nothing")

    output.remove("_work/one")
    output.remove("_work/never")
    assert stored(output) == ["_work/one-more/0", "item.json"]
    with pytest.raises(ValueError, match="never removed"):
        output.remove("")


def test_a_whole_bucket_is_listed(bucket):
    bucket.put("a")
    assert f"{bucket.key}/a" in stored(Output(f"s3://{bucket.store.bucket}/"))


@pytest.mark.parametrize("kind", ["s3", "az"])
def test_a_large_file_goes_in_pieces(kind, in_pieces, request, monkeypatch):
    output = Output(Prefix(kind, request, monkeypatch).url)
    output.put("large", in_pieces, "application/octet-stream")
    assert output.get("large") == in_pieces.read_bytes()


@pytest.fixture(scope="module")
def other_s3(tmp_path_factory):
    """A second store, with a bucket of the same name and another key."""
    store = S3(tmp_path_factory.mktemp("other-s3"))
    store.env["AWS_ACCESS_KEY_ID"] = store.client._request_signer._credentials.access_key = "other"
    with store:
        yield store


def test_from_one_s3_endpoint_to_another(run, pan, real_s3, other_s3, monkeypatch):
    scene = item(real_s3.put("across/pan.tif", pan.read_bytes()))
    monkeypatch.setenv("ROOFTRACE_OUTPUT_ENDPOINT_URL", other_s3.endpoint)
    with pytest.raises(OutageError, match="InvalidAccessKeyId"):
        run(scene, output_url="s3://rooftrace/across")

    monkeypatch.setenv("ROOFTRACE_OUTPUT_ACCESS_KEY_ID", "other")
    monkeypatch.setenv("ROOFTRACE_OUTPUT_SECRET_ACCESS_KEY", other_s3.env["AWS_SECRET_ACCESS_KEY"])
    result = run(scene, output_url="s3://rooftrace/across")
    assert result.building_count == 4
    written = other_s3.get(f"s3://rooftrace/across/{result.item['id']}/item.json")
    assert json.loads(written) == result.item
    assert real_s3.client.list_objects_v2(Bucket="rooftrace", Prefix="across/")["KeyCount"] == 1
    assert run(scene, output_url="s3://rooftrace/across").reused


def test_a_profile_and_a_large_message_reach_the_other_endpoint(
    real_s3, other_s3, monkeypatch, tmp_path
):
    login = "aws_access_key_id = other\naws_secret_access_key = loopback-only"
    (tmp_path / "config").write_text(f"[profile maps]\n{login}\n")
    monkeypatch.setenv("AWS_CONFIG_FILE", str(tmp_path / "config"))
    own = {"output_endpoint_url": other_s3.endpoint, "output_profile": "maps"}
    settings = Settings(output_url="s3://rooftrace", **own)
    href = keep_large_message(Output(settings.output_url, settings), b"large")
    assert other_s3.get(href) == Reader(settings).document(href) == b"large"
    assert Reader(settings).document(real_s3.put("source.json", b"source")) == b"source"


def test_the_output_signs_for_its_own_region(bucket):
    Output(bucket.url, Settings(output_region="eu-north-1")).put_bytes("a", b"x")
    assert "/eu-north-1/s3/" in bucket.gateway.requests[0].headers["Authorization"]


@pytest.mark.parametrize("may_get", [True, False])
def test_a_role_that_may_not_list_or_delete_still_stores_results(run, pan, bucket, may_get, caplog):
    def policy(request):
        key = request.path.partition("?")[0].removeprefix("/rooftrace")
        puts = {each.path for each in bucket.gateway.requests if each.command == "PUT"}
        # Without the right to list, S3 does not admit that an object is missing.
        gets = may_get and request.command in ("GET", "HEAD") and f"/rooftrace{key}" in puts
        return None if request.command == "PUT" or gets else DENIED

    bucket.gateway.rule = policy
    assert run(output_url=bucket.url).building_count == 4
    assert run(output_url=bucket.url).reused == may_get

    output = Output(bucket.url)
    assert (output.get("nothing"), output.size("nothing")) == (None, None)
    with pytest.raises(ListingDeniedError, match="cannot list"):
        stored(output)
    output.remove("_work/one")
    output.remove("_work/two")
    assert caplog.text.count("is left behind") == 1


def test_a_bucket_that_is_down_or_absent_is_not_taken_for_an_empty_one(bucket):
    for refusal in (s3_error(503, "SlowDown"), s3_error(404, "NoSuchBucket")):
        bucket.gateway.rule = lambda _, refusal=refusal: refusal
        with pytest.raises(OutageError, match="cannot read"):
            Output(bucket.url).get("a")
        with pytest.raises(OutageError, match="cannot list") as outage:
            stored(Output(bucket.url))
        assert not isinstance(outage.value, ListingDeniedError)


def test_a_bucket_with_object_lock(run, pan, bucket, in_pieces):
    client, name = bucket.store.client, f"locked-{bucket.key}"
    client.create_bucket(Bucket=name, ObjectLockEnabledForBucket=True)
    lock = {"DefaultRetention": {"Mode": "COMPLIANCE", "Days": 1}}
    client.put_object_lock_configuration(
        Bucket=name, ObjectLockConfiguration={"ObjectLockEnabled": "Enabled", "Rule": lock}
    )

    def wants_a_checksum(request):
        """As AWS does, where SeaweedFS lets it pass."""
        md5 = base64.b64encode(hashlib.md5(request.body).digest()).decode()
        if request.command == "PUT" and request.headers["Content-MD5"] != md5:
            return s3_error(400, "InvalidRequest")
        return None

    bucket.gateway.rule = wants_a_checksum
    output = Output(f"s3://{name}")
    run(output_url=f"s3://{name}")
    key = f"{run(output_url=f's3://{name}', force=True).item['id']}/item.json"
    until = client.get_object_retention(Bucket=name, Key=key)["Retention"]["RetainUntilDate"]
    assert until > datetime.now(UTC)
    output.put("_work/one/large", in_pieces, "application/octet-stream")
    assert stored(output, "_work") == ["_work/one/large"]
    output.remove("_work/one")
    assert stored(output, "_work") == []


def test_a_bucket_that_requires_a_kms_key(run, pan, bucket, in_pieces, monkeypatch):
    def policy(request):
        """SeaweedFS has no KMS here, so this takes the writes in its place."""
        if request.command in ("GET", "HEAD"):
            return None
        named = [request.headers[SSE + end] for end in ("", "-aws-kms-key-id")]
        if "uploadId" not in request.path and named != ["aws:kms", KMS_KEY]:
            return DENIED
        request.extra_headers.append(("ETag", '"1"'))
        return 200, b"<Result><UploadId>1</UploadId></Result>"

    bucket.gateway.rule = policy
    with pytest.raises(OutageError, match="AccessDenied"):
        run(output_url=bucket.url)
    monkeypatch.setenv("ROOFTRACE_OUTPUT_KMS_KEY_ID", KMS_KEY)
    assert run(output_url=bucket.url).building_count == 4
    Output(bucket.url).put("large", in_pieces, "application/octet-stream")
    assert bucket.gateway.requests[-1].path.endswith("uploadId=1")


@pytest.mark.parametrize(("asked", "attempts"), [(None, 3), ("1", 1), ("7", 7)])
def test_aws_max_attempts(bucket, monkeypatch, asked, attempts):
    if asked:
        monkeypatch.setenv("AWS_MAX_ATTEMPTS", asked)
    bucket.gateway.rule = lambda _: s3_error(503, "SlowDown")
    with pytest.raises(OutageError):
        Output(bucket.url).put_bytes("a", b"x")
    assert len(bucket.gateway.requests) == attempts


def test_aws_max_attempts_that_is_no_number_is_named(bucket, monkeypatch):
    monkeypatch.setenv("AWS_MAX_ATTEMPTS", "many")
    with pytest.raises(OutageError, match="AWS_MAX_ATTEMPTS must be"):
        Output(bucket.url).put_bytes("a", b"x")


@pytest.mark.parametrize(
    ("asked", "checksum"),
    [
        (None, "content-md5"),
        ("WHEN_REQUIRED", "content-md5"),
        ("when_supported", "x-amz-checksum-crc32"),
    ],
)
def test_aws_request_checksum_calculation(bucket, monkeypatch, asked, checksum):
    if asked:
        monkeypatch.setenv("AWS_REQUEST_CHECKSUM_CALCULATION", asked)
    Output(bucket.url).put_bytes("a", b"x")
    sent = {name.lower() for name in bucket.gateway.requests[0].headers}
    assert sent & {"content-md5", "x-amz-checksum-crc32"} == {checksum}


@pytest.mark.parametrize(
    ("values", "complaint"),
    [
        ({"output_access_key_id": "a"}, "set both"),
        ({"output_endpoint_url": "minio:9000"}, "ROOFTRACE_OUTPUT_ENDPOINT_URL"),
        ({"output_url": "gs://maps", "output_kms_key_id": KMS_KEY}, "is for S3"),
        ({"output_url": "abfs://maps@elsewhere.test/a"}, "ROOFTRACE_OUTPUT_URL"),
    ],
)
def test_settings_that_cannot_work_are_refused(values, complaint):
    with pytest.raises(BadSettingError, match=complaint):
        load_settings(**values)
