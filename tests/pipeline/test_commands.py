import json
import sys

import numpy as np
import pytest
import shapely
from typer.testing import CliRunner

from tests.pipeline import scenes
from tests.pipeline.scenes import as_bytes, item, write
from worker import cli, pipeline
from worker.common.errors import SkipError
from worker.common.resources import allowed_cpus
from worker.settings import BadSettingError, load_settings


@pytest.fixture
def rooftrace(tmp_path, monkeypatch, pan):
    """Runs a command in a folder that holds item.json and pan.tif."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("ROOFTRACE_METHOD", "igv")
    (tmp_path / "item.json").write_bytes(as_bytes(item()))
    return lambda line, **options: CliRunner().invoke(
        cli.app, line, catch_exceptions=False, **options
    )


@pytest.fixture
def bright(use_method):
    use_method(scenes.BRIGHT)


def printed(outcome):
    return [json.loads(line) for line in outcome.stdout.splitlines()]


def test_a_bad_source_does_not_stop_the_rest(rooftrace, bright, tmp_path):
    (tmp_path / "colour.json").write_bytes(as_bytes(item(id="\x1b[2Jred", assets={})))
    (tmp_path / "bad.json").write_text("<html>")
    assert rooftrace("detect item.json --out out").exit_code == 0
    assert rooftrace("detect colour.json item.json --out out").exit_code == 3
    outcome = rooftrace("detect bad.json absent.tif colour.json item.json pan.tif --out out")
    assert outcome.exit_code == 1
    assert [each["properties"]["rooftrace:source_id"] for each in printed(outcome)] == [
        "scene",
        "pan",
    ]
    assert printed(outcome)[0]["assets"]["preview"]["href"].startswith(str(tmp_path / "out"))
    for words in (
        "bad.json: failed (not_json)",
        "absent.tif does not exist",
        r"\x1b[2Jred: skipped",
    ):
        assert words in outcome.stderr


@pytest.mark.parametrize(
    "options",
    ["", "--out o --method best", "--out o --sun-elevation 40", "--out o --datetime noon"],
)
def test_usage_errors(rooftrace, options):
    assert rooftrace(f"detect item.json {options}").exit_code == 2


def test_the_sun_of_a_bare_raster(rooftrace, bright, pan):
    def properties(options):
        return printed(rooftrace(f"detect --out out {options}"))[0]["properties"]

    assert properties("pan.tif")["rooftrace:warnings"] == ["datetime_unknown", "sun_unknown"]
    assert (
        properties("pan.tif --sun-azimuth 0 --sun-elevation 30")["rooftrace:shadow_azimuth"] == 180
    )
    assert properties("item.json --sun-azimuth 170")["rooftrace:shadow_azimuth"] == 350
    scenes.converted(pan, "scene", "NITF", icords="N", idatim="20151022183656")
    for options in ("pan.tif --datetime 2015-10-22T18:36:56Z", "scene"):
        assert properties(options)["rooftrace:shadow_azimuth"] == pytest.approx(344.1, abs=0.3)


def test_a_bare_colour_raster_needs_the_setting(rooftrace, bright, tmp_path):
    write(tmp_path / "rgb.tif", np.stack([scenes.picture()] * 3))
    assert "ROOFTRACE_GREY_FROM_COLOUR" in rooftrace("detect rgb.tif --out out").stderr
    assert (
        rooftrace("detect rgb.tif --out out", env={"ROOFTRACE_GREY_FROM_COLOUR": "1"}).exit_code
        == 0
    )


def test_hrefs_never_start_at_the_working_directory(rooftrace, bright, tmp_path):
    outcome = rooftrace("detect - --out out", input=as_bytes(item()))
    assert "ROOFTRACE_BASE_URL" in outcome.stderr
    based = rooftrace(
        "detect - --out out", input=as_bytes(item()), env={"ROOFTRACE_BASE_URL": str(tmp_path)}
    )
    assert based.exit_code == 0


def test_what_the_command_line_may_open(rooftrace, bright, pan, web, tmp_path):
    web.put("/pan.tif", pan.read_bytes())
    assert rooftrace(f"detect {web.put('/a.json', as_bytes(item()))} --out out").exit_code == 0
    assert (
        "will not open"
        in rooftrace(f"detect {web.put('/b.json', as_bytes(item(pan.as_uri())))} --out out").stderr
    )
    (tmp_path / "web.json").write_bytes(as_bytes(item(f"{web.url}/pan.tif", id="web")))
    strict = rooftrace(
        "detect web.json item.json --out out", env={"ROOFTRACE_ALLOWED_PREFIXES": "s3://"}
    )
    assert "web: failed (href_not_allowed)" in strict.stderr
    assert len(printed(strict)) == 1


def test_debug_saves_each_step_even_of_a_stored_result(rooftrace, tmp_path):
    rooftrace("detect item.json --out out")
    rooftrace("detect item.json --out out --debug steps")
    assert len(list(tmp_path.glob("steps/scene-igv-*/tile001-*.png"))) >= 5


def test_progress_is_shown(rooftrace, bright, tmp_path):
    write(tmp_path / "pan.tif", np.tile(scenes.picture(), (4, 4))[:1280, :1280])
    assert (
        "scene: 25 of 25 tiles"
        in rooftrace("detect item.json --out out", env={"ROOFTRACE_TILE_PX": "256"}).stderr
    )


def test_inspect(rooftrace, no_network):
    features = [item("s3://in/pan.tif", id="a"), item(id="b", assets={}), item(id=None)]
    outcome = rooftrace("inspect -", input=as_bytes({"features": features}))
    process, skip = printed(outcome)
    assert process == {
        "id": "a",
        "verdict": "process",
        "reason": None,
        "detail": None,
        "assets": ["pan"],
        "sun_azimuth": 164,
        "sun_elevation": 41,
        "sun_source": "metadata",
        "shadow_azimuth": 344,
        "warnings": [],
    }
    assert (skip["verdict"], skip["reason"], outcome.exit_code) == ("skip", "no_pan_asset", 1)
    assert "inspect that instead" in rooftrace("inspect -", input="s3://in/item.json").stderr


def test_evaluate_pools_a_place_and_averages_over_places(rooftrace, bright, pan, tmp_path):
    roofs = scenes.projected(scenes.true_roofs(), scenes.CRS, "EPSG:4326")
    for name, truth in {"a-0": roofs, "a-1": roofs[:2], "b-0": roofs[:1], "bare-0": []}.items():
        (folder := tmp_path / "eval" / name).mkdir(parents=True)
        (folder / "item.json").write_bytes(as_bytes(item(pan)))
        features = [{"geometry": shapely.geometry.mapping(each)} for each in truth]
        (folder / "truth.geojson").write_text(json.dumps({"features": features}), "utf-16")
    report = json.loads(rooftrace("evaluate eval --json").stdout)
    assert {place: each["f1"] for place, each in report["places"].items()} == {
        "a": 0.8571,
        "b": 0.4,
        "bare": 0,
    }
    assert report["mean"]["f1"] == pytest.approx((12 / 14 + 0.4) / 2, abs=1e-4)
    assert report["places"]["b"]["area_quality"] == pytest.approx(1200 / 7400, abs=1e-3)
    assert rooftrace("evaluate eval").stdout.splitlines()[1].split()[:4] == ["a", "6", "8", "0.857"]
    assert (
        json.loads(rooftrace("evaluate eval --json --min-confidence 0.8").stdout)["mean"]["f1"] == 0
    )
    (tmp_path / "eval/b-0/truth.geojson").write_text("[")
    assert rooftrace("evaluate eval").exit_code == 1


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("METHOD", "best"),
        ("MODEL", "absent.onnx"),
        ("OUTPUT_URL", "ftp://bucket"),
        ("ALLOWED_PREFIXES", "s3://a, /data"),
        ("AREA_OF_INTEREST", "1,2,3"),
        ("AREA_OF_INTEREST", "660000,4000000,661000,4001000"),
        ("BASE_URL", "relative"),
        ("DEM", "absent.tif"),
    ],
)
def test_a_bad_setting_is_one_line_that_names_it(monkeypatch, capsys, name, value):
    monkeypatch.setenv(f"ROOFTRACE_{name}", value)
    monkeypatch.setattr(sys, "argv", ["rooftrace", "inspect", "item.json"])
    with pytest.raises(SystemExit, match="2"):
        cli.main()
    (line,) = capsys.readouterr().err.splitlines()
    assert line.startswith(f"rooftrace: ROOFTRACE_{name}: ")


def test_a_file_that_is_no_model_stops_the_start(pan):
    with pytest.raises(BadSettingError, match="ROOFTRACE_MODEL"):
        pipeline.warm_up(load_settings(model=pan))


def test_an_area_of_interest_from_a_file_keeps_only_its_buildings(run, pan, tmp_path):
    areas = scenes.projected(
        [roof.centroid.buffer(3) for roof in scenes.true_roofs()[::3]], scenes.CRS, "EPSG:4326"
    )
    features = [
        {"type": "Feature", "properties": {}, "geometry": shapely.geometry.mapping(each)}
        for each in areas
    ]
    (tmp_path / "area.geojson").write_bytes(
        as_bytes({"type": "FeatureCollection", "features": features})
    )
    scenes.assert_finds(
        run(area_of_interest=str(tmp_path / "area.geojson")), scenes.true_roofs()[::3]
    )
    with pytest.raises(SkipError, match="raster lies outside"):
        run(item(bbox=None), area_of_interest="10,10,11,11")


@pytest.mark.parametrize(
    ("files", "expected"),
    [
        ({"cpu.max": "150000 100000"}, 2),
        ({"cpu.max": "max 100000"}, 8),
        ({"cpu/cpu.cfs_quota_us": "50000", "cpu/cpu.cfs_period_us": "100000"}, 1),
        ({"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"}, 8),
    ],
)
def test_cpus_follow_the_containers_quota(tmp_path, monkeypatch, files, expected):
    monkeypatch.setattr("os.sched_getaffinity", lambda _: range(8), raising=False)
    (tmp_path / "cpu").mkdir()
    for name, content in files.items():
        (tmp_path / name).write_text(content + "\n")
    assert allowed_cpus(tmp_path) == expected


@pytest.mark.parametrize(
    ("membership", "files"),
    [
        ("0::/a.slice/b.service", {"a.slice/b.service/cpu.max": "250000 100000"}),
        ("0::/a.slice/b", {"a.slice/cpu.max": "300000 100000", "a.slice/b/cpu.max": "5 1"}),
        (
            "5:cpuset:/\n4:cpu,cpuacct:/b.service\n0::/",
            {"cpu/b.service/cpu.cfs_quota_us": "3", "cpu/b.service/cpu.cfs_period_us": "1"},
        ),
        ("0::/the/hosts/own/path", {"cpu.max": "300000 100000"}),
    ],
)
def test_cpus_follow_the_quota_of_a_systemd_unit_or_slice(tmp_path, monkeypatch, membership, files):
    monkeypatch.setattr("os.sched_getaffinity", lambda _: range(8), raising=False)
    for name, content in (files | {"membership": membership}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(content + "\n")
    assert allowed_cpus(tmp_path, tmp_path / "membership") == 3
