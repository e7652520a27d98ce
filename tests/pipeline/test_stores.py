"""Reading and writing through stores, and who is to blame when that fails."""

import json
from collections import Counter

import numpy as np
import pytest
import rasterio

from tests.pipeline import scenes
from tests.pipeline.buckets import use_chunks_of
from tests.pipeline.scenes import assert_finds, item
from worker.common.errors import InvalidInputError, MissingAssetError, OutageError, TransientError

IN_BUCKET = item("s3://imagery/pan.tif")


@pytest.fixture
def small_chunks(monkeypatch):
    """So that a small file takes many requests."""
    use_chunks_of(8192, monkeypatch)


def test_from_s3_to_s3_on_a_custom_endpoint(run, pan, real_s3, small_chunks):
    href = real_s3.put("pipeline/a b+c#1/pan.tif", pan.read_bytes())
    output = f"s3://{real_s3.bucket}/pipeline/results"
    result = run(item(href), output_url=output)
    assert result.bytes_read == pan.stat().st_size
    assert json.loads(real_s3.get(f"{output}/{result.item['id']}/item.json")) == result.item
    for asset in result.item["assets"].values():
        assert len(real_s3.get(asset["href"])) == asset["file:size"]
    assert run(item(href), output_url=output).reused


def test_a_failed_open_and_an_old_version_are_not_remembered(run, pan, tmp_path, real_s3):
    late = item(f"s3://{real_s3.bucket}/pipeline/late.tif")
    with pytest.raises(MissingAssetError):
        run(late)
    real_s3.put("pipeline/late.tif", pan.read_bytes())
    assert_finds(run(late))
    other = scenes.write(tmp_path / "other.tif", scenes.picture(roofs=scenes.ROOFS[:2]))
    real_s3.put("pipeline/late.tif", other.read_bytes())
    assert_finds(run(late), scenes.true_roofs()[:2])


def test_our_own_wrong_key_is_an_outage(run, pan, real_s3, monkeypatch):
    href = real_s3.put("pipeline/pan.tif", pan.read_bytes())
    monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", "not-the-right-key")
    with pytest.raises(OutageError, match="SignatureDoesNotMatch"):
        run(item(href))
    with pytest.raises(OutageError, match="cannot read s3://rooftrace/pipeline/results"):
        run(output_url=f"s3://{real_s3.bucket}/pipeline/results")


def test_an_output_that_refuses_is_an_outage(run, pan, mock_s3):
    for output in ("s3://results/a", str(pan / "below-a-file")):
        with pytest.raises(OutageError) as outage:
            run(output_url=output)
        assert outage.value.reason == "output_store"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("settings", "variables", "is_signed", "payer"),
    [
        ({}, {}, True, None),
        ({"anonymous_buckets": "other, imag*"}, {}, False, None),
        ({}, {"AWS_NO_SIGN_REQUEST": "YES"}, False, None),
        ({"requester_pays_buckets": "imagery"}, {}, True, "requester"),
        ({"requester_pays_buckets": "other"}, {}, True, None),
        ({}, {"AWS_REQUEST_PAYER": "requester"}, True, "requester"),
    ],
)
def test_anonymous_and_requester_pays(
    run, pan, mock_s3, small_chunks, monkeypatch, settings, variables, is_signed, payer
):
    for name, value in variables.items():
        monkeypatch.setenv(name, value)
    mock_s3.put("/imagery/pan.tif", pan.read_bytes())
    mock_s3.put("/imagery/item.json", scenes.as_bytes(item()))
    assert_finds(run({"url": "s3://imagery/item.json"}, **settings))
    headers = [request.headers for request in mock_s3.requests]
    assert {("Authorization" in each, each["x-amz-request-payer"]) for each in headers} == {
        (is_signed, payer)
    }


@pytest.mark.slow
@pytest.mark.parametrize(
    ("trouble", "only_this_object", "expected"),
    [
        ((403, "AccessDenied"), False, TransientError),
        ((404, "NoSuchBucket"), False, MissingAssetError),
        ((403, "InvalidAccessKeyId"), False, OutageError),
        ((400, "ExpiredToken"), False, OutageError),
        ((503, "SlowDown"), False, OutageError),
        (500, False, OutageError),
        (500, True, TransientError),
        ((403, "SignatureDoesNotMatch"), True, TransientError),
    ],
)
def test_one_object_or_bucket_cannot_pass_for_an_outage(
    run, mock_s3, trouble, only_this_object, expected
):
    mock_s3.trouble = lambda request: (
        trouble if "pan" in request.name or not only_this_object else None
    )
    with pytest.raises(expected):
        run(IN_BUCKET)


@pytest.mark.parametrize("code", ["InvalidBucketName", "InvalidToken"])
def test_a_bucket_that_the_store_cannot_serve_is_no_outage(run, mock_s3, code):
    mock_s3.trouble = lambda request: (400, code) if request.name.startswith("/imagery") else None
    with pytest.raises(TransientError, match=code):
        run(IN_BUCKET)


def test_an_unreachable_store_is_waited_for_but_not_a_host_that_a_message_chose(
    run, mock_s3, dead_url, monkeypatch
):
    monkeypatch.setenv("AWS_ENDPOINT_URL", dead_url)
    with pytest.raises(OutageError):
        run(IN_BUCKET)
    with pytest.raises(OutageError):
        run(item(f"{dead_url}/pan.tif"), allowed_prefixes=(dead_url,))
    with pytest.raises(TransientError):
        run(item(f"{dead_url}/pan.tif"), allowed_prefixes=("http://",))


def test_having_no_credentials_is_an_outage_unless_that_is_by_design(run):
    with pytest.raises(OutageError, match="no AWS credentials"):
        run(IN_BUCKET)
    with pytest.raises(TransientError, match="not an anonymous bucket"):
        run(IN_BUCKET, anonymous_buckets="public")


def test_an_s3_alternate_is_used_and_a_forbidden_one_passed_over(run, pan, mock_s3, other_web):
    mock_s3.put("/imagery/pan.tif", pan.read_bytes())
    asset = {
        "href": other_web.put("/pan.tif", pan.read_bytes()),
        "alternate": {"s3": IN_BUCKET["assets"]["pan"]},
    }
    assert_finds(run(item(assets={"pan": asset})))
    assert not other_web.requests
    mock_s3.trouble = lambda _: (403, "AccessDenied")
    assert_finds(
        run(item(assets={"pan": asset}), allowed_prefixes=("s3://", other_web.url), force=True)
    )


@pytest.mark.parametrize("has_ranges", [True, False])
def test_http(run, pan, web, small_chunks, has_ranges):
    web.has_ranges = has_ranges
    assert_finds(run(item(web.put("/pan.tif", pan.read_bytes())), allowed_prefixes=(web.url,)))


def test_http_through_a_proxy(run, pan, web, dead_url, monkeypatch):
    monkeypatch.setenv("http_proxy", web.url)
    web.put(f"{dead_url}/pan.tif", pan.read_bytes())
    assert_finds(run(item(f"{dead_url}/pan.tif"), allowed_prefixes=(dead_url,)))


def test_a_small_area_reads_only_its_part_of_a_file(run, tmp_path, web, small_chunks):
    body = scenes.write(tmp_path / "pan.tif", scenes.picture(3200), tiled=True).read_bytes()
    (area,) = scenes.projected(scenes.true_roofs()[:1], scenes.CRS, "EPSG:4326")
    values = {"allowed_prefixes": (web.url,), "area_of_interest": ",".join(map(str, area.bounds))}
    result = run(item(web.put("/pan.tif", body)), **values)
    assert_finds(result, scenes.true_roofs()[:1])
    assert result.bytes_read < len(body) / 8


@pytest.mark.slow
@pytest.mark.parametrize("scheme", ["http", "s3"])
@pytest.mark.parametrize("driver", ["GTiff", "JP2OpenJPEG", "NITF"])
def test_trouble_in_mid_read_is_never_a_corrupt_file(
    run, tmp_path, mock_s3, small_chunks, scheme, driver
):
    options = {
        "JP2OpenJPEG": {"codec": "JP2", "quality": 100, "reversible": True},
        "NITF": {"icords": "N"},
    }
    body = scenes.write(tmp_path / "pan", driver=driver, **options.get(driver, {})).read_bytes()
    href = mock_s3.put("/imagery/pan", body) if scheme == "http" else "s3://imagery/pan"
    mock_s3.put("/imagery/pan", body)
    values = {"allowed_prefixes": ("s3://", mock_s3.url)}
    for trouble in ("break off", 500):
        mock_s3.trouble = lambda request, trouble=trouble: (
            trouble if request.start > len(body) / 2 else None
        )
        with pytest.raises(TransientError):
            run(item(href), **values)
    mock_s3.requests.clear()
    mock_s3.trouble = lambda _: (
        503 if any(each.start > 20_000 for each in mock_s3.requests) else None
    )
    with pytest.raises(OutageError):
        run(item(href), **values)
    assert not (tmp_path / "out").exists()
    tries = Counter()
    mock_s3.trouble = lambda request: (
        tries.update([request.start])
        or ("break off" if request.start and tries[request.start] % 2 else None)
    )
    assert run(item(href), **values).building_count == 4


def test_a_corrupt_file_in_a_store_is_never_trouble(run, tmp_path, mock_s3, small_chunks):
    body = bytearray(scenes.write(tmp_path / "pan.tif", compress="deflate").read_bytes())
    body[60_000:60_500] = np.random.default_rng(0).bytes(500)
    for damaged in (bytes(body), b""):
        mock_s3.put("/imagery/pan.tif", damaged)
        mock_s3.trouble = lambda _, damaged=damaged: None if damaged else (416, "InvalidRange")
        with pytest.raises(InvalidInputError, match="damaged"):
            run(IN_BUCKET)


def test_tags_that_cannot_be_fetched_do_not_leave_a_scene_unplaced(
    run, tmp_path, web, small_chunks
):
    path = scenes.write(tmp_path / "pan.tif", crs=None, transform=None)
    with pytest.warns(rasterio.errors.NotGeoreferencedWarning), rasterio.open(path, "r+") as file:
        file.crs, file.transform = scenes.CRS, scenes.TRANSFORM  # now they lie at the file's end
    body = path.read_bytes()
    web.trouble = lambda request: 500 if request.start else None
    with pytest.raises(TransientError):
        run(item(web.put("/pan.tif", body)), allowed_prefixes=(web.url,))
    path.write_bytes(body[:-40])
    with pytest.raises(InvalidInputError, match="cut off"):
        run()


def test_an_object_overwritten_in_mid_read_is_not_mixed(run, pan, mock_s3, small_chunks):
    body = pan.read_bytes()
    mock_s3.put("/imagery/pan.tif", body)

    def overwrite(request):
        if request.start > 100_000:
            mock_s3.put("/imagery/pan.tif", body[:-1] + b"x")

    mock_s3.trouble = overwrite
    with pytest.raises(TransientError, match="changed while it was read"):
        run(IN_BUCKET)
