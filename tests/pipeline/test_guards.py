"""A message is untrusted. Every server and file here is the test's own."""

import json
import os

import pytest
import rasterio

from tests.pipeline import scenes
from tests.pipeline.scenes import assert_finds, item
from worker.common.errors import InvalidInputError, RooftraceError
from worker.common.text import redact
from worker.results.item import result_id
from worker.storage.allowed import allowing_prefix

PREFIXES = ("s3://imagery/pan", "https://data.test/scenes/", "file:///mnt/scenes")


@pytest.mark.parametrize(
    "href",
    [
        "s3://imagery/pan/a b#1.tif",
        "https://DATA.test:443/scenes/a.tif?next=../b",
        "/mnt/scenes/a.tif",
        "file:///mnt/scenes/a%20b.tif",
    ],
)
def test_hrefs_under_a_prefix_are_allowed(href):
    assert allowing_prefix(href, PREFIXES) in PREFIXES


@pytest.mark.parametrize(
    "href",
    [
        "s3://imagery-2/pan/a.tif",
        "s3://imagery/pan-private/a.tif",
        "s3://imagery/pan/../private/a.tif",
        "s3://arn:aws:s3:us-east-1:1:accesspoint/a",
        "http://data.test/scenes/a.tif",
        "https://data.test.other.test/scenes/a.tif",
        "https://data.test@other.test/scenes/a.tif",
        "https://other.test\\@data.test/scenes/a.tif",
        "https://data.test:8443/scenes/a.tif",
        "https://data.test/scenes/../a.tif",
        "https://data.test/scenes/%2e%2e%2fa.tif",
        "https://data.test/scenes/a\r\nHost: other",
        "/mnt/scenes/../a.tif",
        "file://other.test/mnt/scenes/a.tif",
        "/vsis3/imagery/pan/a.tif",
        "zip+s3://imagery/pan/a.zip!a.tif",
        "GTIFF_DIR:1:/mnt/scenes/a.tif",
        "C:\\scenes\\a.tif",
        "a.tif",
    ],
)
def test_other_hrefs_are_not(href):
    with pytest.raises(InvalidInputError, match="will not open"):
        allowing_prefix(href, PREFIXES)


def test_by_default_only_s3_is_opened(run, pan, web):
    default = scenes.settings().allowed_prefixes
    for href in (
        pan,
        pan.as_uri(),
        web.put("/pan.tif", pan.read_bytes()),
        f"/vsicurl/{web.url}/pan.tif",
    ):
        with pytest.raises(InvalidInputError) as refusal:
            run(item(href), allowed_prefixes=default)
        assert refusal.value.reason == "href_not_allowed"
    assert not web.requests


def test_a_link_cannot_lead_out_of_an_allowed_folder(run, pan, tmp_path):
    (tmp_path / "in").mkdir()
    (tmp_path / "in/pan.tif").symlink_to(pan)
    with pytest.raises(InvalidInputError, match="will not open"):
        run(item("in/pan.tif"), allowed_prefixes=((tmp_path / "in").as_uri(),))


def test_a_pipe_is_not_waited_on(run, tmp_path):
    os.mkfifo(tmp_path / "pan.tif")
    with pytest.raises(InvalidInputError, match="not a file"):
        run()


@pytest.mark.parametrize("after_bytes", [0, 1])
def test_a_redirect_is_checked_too(run, tmp_path, web, other_web, after_bytes):
    body = scenes.write(tmp_path / "large.tif", scenes.picture(800)).read_bytes()
    elsewhere = other_web.put("/pan.tif", body)
    web.trouble = lambda request: (
        elsewhere if request.start >= after_bytes and request.name == "/pan.tif" else None
    )
    with pytest.raises(InvalidInputError, match="will not open"):
        run(item(web.put("/pan.tif", body)), allowed_prefixes=(web.url,))
    assert not other_web.requests
    assert (
        run(item(web.url + "/pan.tif"), allowed_prefixes=(web.url, other_web.url)).building_count
        == 4
    )


@pytest.mark.parametrize("target", ["/pan.tif", "file"])
def test_a_redirect_cannot_loop_or_reach_a_file(run, pan, web, target):
    web.trouble = lambda _: pan.as_uri() if target == "file" else target
    with pytest.raises(InvalidInputError, match="redirects"):
        run(item(web.url + "/pan.tif"), allowed_prefixes=(web.url, "file://"))


def vrt(source):
    return f"""<VRTDataset rasterXSize="400" rasterYSize="400"><SRS>{scenes.CRS}</SRS>
    <Metadata><MDI key="INTERNAL_MASK_FLAGS_1">2</MDI></Metadata>
    <GeoTransform>660000, 0.5, 0, 4000000, 0, -0.5</GeoTransform>
    <VRTRasterBand dataType="Byte" band="1"><SimpleSource><SourceFilename>{source}</SourceFilename>
    </SimpleSource></VRTRasterBand></VRTDataset>"""


def test_a_vrt_named_tif_is_refused(run, pan, tmp_path):
    (tmp_path / "other.tif").write_text(vrt(pan))
    with rasterio.open(tmp_path / "other.tif") as unguarded:
        assert unguarded.read(1).any()
    with pytest.raises(InvalidInputError, match="not a GeoTIFF"):
        run(item("other.tif"))


def test_a_vrt_beside_a_raster_is_not_followed(run, pan, tmp_path):
    black = scenes.write(tmp_path / "black.tif", scenes.picture() * 0)
    for suffix in (".msk", ".ovr"):
        (tmp_path / f"pan.tif{suffix}").write_text(vrt(black))
    with rasterio.open(pan) as unguarded:
        assert not unguarded.read_masks(1).any()
    assert_finds(run())


@pytest.mark.parametrize("where", ["tag", "sidecar"])
def test_a_raster_cannot_name_an_overview_file(run, pan, web, where):
    target = f"/vsicurl/{web.url}/secret.tif"
    if where == "tag":
        with rasterio.open(pan, "r+") as file:
            file.update_tags(ns="OVERVIEWS", OVERVIEW_FILE=target)
    else:
        entry = f'<Metadata domain="overviews"><MDI key="overview_file">{target}</MDI></Metadata>'
        pan.with_name("pan.tif.aux.xml").write_text(f"<PAMDataset>{entry}</PAMDataset>")
    with pytest.raises(InvalidInputError, match="names another file"):
        run()
    assert not web.requests


def test_a_huge_raster_is_refused_before_a_pixel_is_read(run, tmp_path):
    shape = {"width": 10**5, "height": 10**5, "count": 1, "dtype": "uint8", "sparse_ok": True}
    blocks = {"tiled": True, "blockxsize": 4096, "blockysize": 4096}
    placed = {"crs": scenes.CRS, "transform": scenes.TRANSFORM}
    rasterio.open(tmp_path / "pan.tif", "w", "GTiff", **shape, **blocks, **placed).close()
    with pytest.raises(InvalidInputError, match="10,000,000,000 pixels are over"):
        run()


def test_ids_stay_inside_the_output_and_apart(run, pan, tmp_path):
    ids = [
        "../../up",
        "/etc/x",
        "..",
        "a/b",
        "a_b",
        "A_B",
        "a\\b",
        "a\nb",
        "北京",
        "x" * 999 + "1",
        "x" * 999 + "2",
    ]
    results = [run(item(id=each)) for each in ids]
    folders = {os.path.dirname(each.item["assets"]["preview"]["href"]) for each in results}  # noqa: PTH120
    assert folders == {str(each) for each in (tmp_path / "out").glob("*/")}
    assert len({folder.lower() for folder in folders}) == len(ids)
    assert [each.item["properties"]["rooftrace:source_id"] for each in results] == ids
    assert result_id("a-igv", "dmp", []) != result_id("a", "igv-dmp", [])


def test_signatures_reach_the_server_and_nothing_else(run, pan, web, dead_url):
    href = web.put("/pan.tif", pan.read_bytes()).replace("//", "//me:SECRET@")
    links = [{"rel": "self", "href": f"{web.url}/item.json?sig=SECRET"}]
    results = [
        run(
            item(f"{href}?X-Amz-Signature=SECRET{n}", links=links[:n]),
            allowed_prefixes=(web.url,),
            force=True,
        )
        for n in (0, 1)
    ]
    assert web.requests[0].path.endswith("Signature=SECRET0")
    assert web.requests[0].headers["Authorization"].startswith("Basic ")
    assert results[0].item["id"] == results[1].item["id"]
    assert "SECRET" not in json.dumps([result.item for result in results])
    for trouble in (403, 404, 500, "break off", f"{dead_url}/a?token=SECRET"):
        web.trouble = lambda _, trouble=trouble: trouble
        with pytest.raises(RooftraceError) as failure:
            run(item(f"{href}?Policy=a SECRET"), allowed_prefixes=("http://",))
        assert "SECRET" not in repr(failure.value)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("got https://a.test/b?se=1&sig=x now", "got https://a.test/b now"),
        ("https://me:p@ss@a.test/b", "https://a.test/b"),
        ("url: /b?X-Amz-Security-Token=x&a=1", "url: /b?X-Amz-Security-Token=REDACTED&a=1"),
        ("Bearer abc.def.ghi", "Bearer REDACTED"),
        ("key a-very-secret-key!", "key REDACTED!"),
        ("s3://bucket/a@b.tif is fine?", "s3://bucket/a@b.tif is fine?"),
    ],
)
def test_redaction(text, expected, monkeypatch):
    monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", "a-very-secret-key")
    assert redact(text) == expected
