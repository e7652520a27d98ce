import gzip
import json
import tarfile
from pathlib import Path

import pytest
import shapely

from tests.pipeline import scenes
from tests.pipeline.scenes import CRS, as_bytes, assert_finds, item
from worker.common.errors import InvalidInputError
from worker.pipeline import sources_in
from worker.settings import BadSettingError, load_settings, misspelt_variables

TAR = tarfile.TarInfo("order").tobuf() * 8
FIRST_ROOF = scenes.projected([scenes.true_roofs()[0].centroid.buffer(3)], CRS, "EPSG:4326")[0]


@pytest.mark.parametrize(
    ("name", "content", "kind"),
    [
        ("order.tar", TAR, "a tar archive"),
        ("order.tar.gz", gzip.compress(TAR), "a tar archive packed with gzip"),
        ("order.7z", b"7z\xbc\xaf\x27\x1c", "a 7z archive"),
        ("download", b"PK\x03\x04", "a zip archive"),
        ("scene.png", b"\x89PNG\r\n\x1a\n", "a PNG image"),
        ("scene.jpg", b"\xff\xd8\xff\xe0", "a JPEG image"),
        ("scene.tif", b"<!DOCTYPE html><html>", "a web page"),
        ("scene.tif", b"version https://git-lfs.example/spec/v1", "a Git LFS pointer"),
        ("scene.vrt", b'<VRTDataset rasterXSize="1">', "a GDAL VRT"),
        ("item.json", b"II*\0", "a TIFF image"),
        ("items.parquet", b"PAR1", "a Parquet file"),
        ("area.gpkg", b"SQLite format 3\0", "a GeoPackage"),
        ("area.shp", b"\0\0\x27\x0a", "a shapefile"),
        ("paper.pdf", b"%PDF-1.7", "a PDF document"),
        ("notes.xml", b"<?xml version='1.0'?><notes/>", "an XML document"),
        ("METADATA.DIM", b"<?xml version='1.0'?><Dimap_Document>", "DIMAP metadata"),
        ("scene.RPB", b'satId = "WV01";', "a part of Maxar's metadata"),
        ("scene.tfw", b"0.5\n0\n0\n-0.5\n660000.25\n3999999.75\n", "a world file"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_file_of_the_wrong_kind_is_named_for_what_it_is(rooftrace, name, content, kind):
    Path(name).write_bytes(content.ljust(64))
    for command in ("detect", "inspect"):
        outcome = rooftrace(command, name, max_message_bytes=1024)
        assert (outcome.code, kind in outcome.said + str(outcome.lines)) == (1, True), outcome
    with pytest.raises(InvalidInputError, match=f"the message is {kind}"):
        list(sources_in(content, scenes.settings()))


@pytest.mark.parametrize(
    ("name", "nearest"),
    [
        ("ROOFTRACE_OUTPUT", "OUTPUT_URL"),
        ("ROOFTRACE_GRAY_FROM_COLOR", "GREY_FROM_COLOUR"),
        ("rooftrace_allowed_prefix", "ALLOWED_PREFIXES"),
        ("ROOFTRACE_METRIC_PORT", "METRICS_PORT"),
    ],
)
def test_a_misspelt_variable_gets_the_nearest_name(monkeypatch, name, nearest):
    monkeypatch.setenv(name, "secret")
    (warning,) = misspelt_variables()
    assert warning == f"{name} is not a setting, and is ignored: did you mean ROOFTRACE_{nearest}?"


def test_a_command_shows_that_warning(rooftrace, pan):
    assert "did you mean ROOFTRACE_METHOD?" in rooftrace("inspect", pan, metod="dmp").said


def test_kubernetes_own_variables_get_no_warning(monkeypatch):
    names = ["SERVICE_HOST", "SERVICE_PORT", "SERVICE_PORT_METRICS", "PORT", "PORT_9090_TCP"]
    names += [f"PORT_9090_TCP_{part}" for part in ("PROTO", "PORT", "ADDR")]
    for name in names:
        for service in ("ROOFTRACE", "ROOFTRACE_LIVE"):
            monkeypatch.setenv(f"{service}_{name}", "tcp://127.0.0.1:9090")
    monkeypatch.setenv("rooftrace_method", "igv")
    assert misspelt_variables() == []


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be"])
def test_an_area_file_may_be_utf_16_and_hold_a_null_geometry(run, pan, tmp_path, encoding):
    geometries = [None, shapely.geometry.mapping(FIRST_ROOF)]
    features = [{"type": "Feature", "geometry": each} for each in geometries]
    (area := tmp_path / "area.geojson").write_text(json.dumps({"features": features}), encoding)
    assert_finds(run(area_of_interest=str(area)), scenes.true_roofs()[:1])


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (b'{"type": "Feature", "geometry": null}', "must enclose an area"),
        (b"\0\0\x27\x0a" + bytes(99), "this is a shapefile"),
        (b'{"features": 3}', "must be west"),
        (None, "there is no file"),
    ],
)
def test_an_area_file_that_will_not_do(tmp_path, content, words):
    if content:
        (tmp_path / "area").write_bytes(content)
    with pytest.raises(BadSettingError, match=words):
        load_settings(area_of_interest=str(tmp_path / "area"))


@pytest.mark.parametrize(
    ("href", "settings", "words"),
    [
        ("ftp://127.0.0.1/pan.tif", {}, "only s3"),
        ("C:\\scenes\\pan.tif", {}, "Windows path"),
        ("/vsis3/imagery/pan.tif", {}, "plain file"),
        ("pan.tif", {}, "ROOFTRACE_BASE_URL"),
        ("absent.tif", {"base_url": "{here}"}, "does not exist"),
        ("s3://other/pan.tif", {"allowed_prefixes": "s3://imagery"}, "ALLOWED_PREFIXES"),
        ("", {}, "no `href`"),
    ],
)
def test_inspect_does_not_say_process_of_an_href_that_cannot_be_read(
    rooftrace, tmp_path, no_network, href, settings, words
):
    settings = {name: value.format(here=tmp_path) for name, value in settings.items()}
    outcome = rooftrace("inspect", "-", stdin=as_bytes(item(href)), **settings)
    assert (outcome.code, outcome.lines[0]["verdict"]) == (1, "fail")
    assert words in outcome.lines[0]["detail"]


def test_inspect_takes_any_copy_and_notes_a_file_that_is_yet_to_come(rooftrace, no_network):
    asset = {"href": "ftp://127.0.0.1/a.tif", "alternate": {"s3": {"href": "s3://imagery/a.tif"}}}
    Path("two.json").write_bytes(as_bytes([item(assets={"pan": asset}), item()]))
    copied, absent = rooftrace("inspect", "two.json").lines
    assert (copied["verdict"], copied["detail"]) == ("process", None)
    assert "pan.tif does not exist" in absent["detail"]


def test_detect_takes_a_box(detect, rooftrace, pan):
    box = ",".join(map(str, FIRST_ROOF.bounds))
    assert_finds(detect(pan, "--bbox", box, area_of_interest="1,1,2,2"), scenes.true_roofs()[:1])
    outside = rooftrace("detect", pan, "--bbox", "1,1,2,2")
    assert (outside.code, "--bbox" in outside.said) == (3, True)
    for wrong in ("1,2,3", "1,2,1,2", "1,4,3,2", "660000,4000000,661000,4001000", "area.geojson"):
        assert rooftrace("detect", pan, "--bbox", wrong).code == 2


def test_detect_ends_by_naming_the_results_folder(rooftrace, pan):
    outcome = rooftrace("detect", pan)
    folder = Path(outcome.said.splitlines()[-1].partition("the result is in ")[2])
    assert json.loads((folder / "item.json").read_text())["id"] == outcome.lines[0]["id"]


def test_detect_says_that_a_paged_response_has_more(rooftrace, pan, web):
    features = [item(web.put("/pan.tif", pan.read_bytes()))]
    for links in ([], [{"rel": "next", "href": f"{web.url}/items?page=2"}]):
        outcome = rooftrace(
            "detect", web.put("/items", as_bytes({"features": features, "links": links}))
        )
        assert (len(outcome.lines), "there are more" in outcome.said) == (1, bool(links))
