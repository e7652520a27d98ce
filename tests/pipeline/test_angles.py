"""Vendors' own ways of giving the view and the sun, and the heights that follow from them."""

import statistics

import pytest

from detector.town import render
from detector.types import Sun, View
from tests.deliveries.orders import RPCS, UNPLACED
from tests.pipeline import scenes
from tests.pipeline.scenes import item, write
from tests.pipeline.test_plans import plan
from worker import pipeline
from worker.inputs.arguments import Overrides

OBLIQUE = {"view:azimuth": 100, "view:off_nadir": 25}
GAOFEN = {"platform": "gaofen-2"}
JUNE = {"datetime": "2015-06-21T18:36:56Z", "view:sun_azimuth": 127, "view:sun_elevation": 71}


@pytest.mark.parametrize(
    ("fields", "to_satellite", "warnings"),
    [
        ({"platform": "kompsat-3"}, 100, ()),
        ({"constellation": "KOMPSAT3A"}, 100, ()),
        ({"platform": "cas500-1"}, 100, ()),
        ({"platform": "PeruSAT-1"}, 100, ()),
        ({"platform": "WV02", "ard_metadata_version": "0.0.1"}, 100, ()),
        ({"ard_metadata_version": "0.0.1"}, 100, ()),
        ({"platform": "worldview-03", "off_nadir_avg": 25}, 280, ()),
        ({"platform": "worldview-03", "off_nadir_avg": 25, "view:off_nadir": None}, 280, ()),
        ({"platform": "worldview-2"}, 100, ("view_unknown",)),
        ({"platform": "cool-sat-2"}, 280, ("view_unknown",)),
        ({"platform": "cool-sat-2", "view:off_nadir": 12}, 280, ("view_unknown",)),
        ({"platform": "cool-sat-2", "view:off_nadir": 5}, 280, ()),
    ],
)
def test_the_vendor_settles_the_view_or_a_guess_is_warned_of(fields, to_satellite, warnings):
    planned = plan(OBLIQUE | fields)
    assert (planned.view.azimuth, planned.warnings) == (to_satellite, warnings)


def test_the_setting_settles_the_view():
    assert plan(OBLIQUE, view_azimuth="from_satellite").warnings == ()


@pytest.mark.parametrize(
    ("platform", "setting", "from_satellite"),
    [("cool-sat-2", "auto", 90), ("SPOT_7", "auto", 90), ("SPOT_7", "from_satellite", 100)],
)
def test_rpcs_overrule_all_but_the_setting(run, tmp_path, platform, setting, from_satellite):
    write(tmp_path / "pan.tif", rpcs=RPCS, **UNPLACED)
    result = run(item(properties=OBLIQUE | {"platform": platform}), view_azimuth=setting)
    assert result.item["properties"]["view:azimuth"] == pytest.approx(from_satellite, abs=2)
    assert "view_unknown" not in result.warnings


@pytest.mark.parametrize(
    ("fields", "elevation"),
    [
        (JUNE | {"view:sun_elevation": 19}, 71),
        ({"view:sun_elevation": 48.6}, 41.4),  # too near the truth to count as a contradiction
        (GAOFEN | JUNE | {"view:sun_elevation": 19}, 71),
        (GAOFEN | JUNE | {"view:sun_elevation": 19, "datetime": "2015-06-22T02:36:56Z"}, 71),
        (GAOFEN | {"datetime": "2015-10-22T00:00:00Z"}, None),
        ({"view:sun_elevation": 20}, None),
        ({"view:sun_azimuth": 140}, None),
        ({"view:sun_azimuth": 140, "view:sun_elevation": None}, None),
        ({"datetime": "2015-10-22T08:00:00Z"}, None),
    ],
)
def test_a_contradicted_sun_is_mended_or_loses_its_elevation(fields, elevation):
    planned = plan(fields)
    assert (planned.sunlight.trusted.elevation, planned.warnings) == (elevation, ("sun_disagrees",))


def test_a_gaofen_item_that_is_right_stays_so():
    planned = plan(GAOFEN | JUNE)
    assert (planned.sunlight.trusted, planned.warnings) == (Sun(azimuth=127, elevation=71), ())


def heights(result):
    found = (each["properties"]["height_m"] for each in scenes.features(result))
    return [height for height in found if height]


def test_heights_are_true_or_absent(process, tmp_path):
    sun, view = Sun(azimuth=127, elevation=71), View(azimuth=310, incidence=25)
    town = render(4, size_px=512, sun=sun, view=view, even_roofs=True)
    write(tmp_path / "pan.tif", town.image)
    truth = statistics.median(building.height_m for building in town.buildings)
    stated = JUNE | {"platform": "kompsat-3", "view:azimuth": 310, "view:incidence_angle": 25}
    for elevation in (71, 19):
        result = process(
            item(properties=stated | {"view:sun_elevation": elevation}), method="fused"
        )
        assert statistics.median(heights(result)) == pytest.approx(truth, rel=0.2)
    wrong = item(tmp_path / "pan.tif", properties=stated | {"view:sun_elevation": 45})
    result = process(wrong, method="fused")
    assert (result.building_count > 5, heights(result)) == (True, [])

    settings = scenes.settings(output_url=str(tmp_path / "out"), allowed_prefixes=("file://",))
    (source,) = pipeline.sources_in(scenes.as_bytes(wrong), settings)
    assert heights(pipeline.process(Overrides.parse(127, 45).apply(source), settings))


def test_a_result_with_other_doubts_is_not_reused(run, pan):
    oblique = item(properties=OBLIQUE)
    assert run(oblique).warnings == ["view_unknown"]
    assert run(oblique, view_azimuth="from_satellite").warnings == []
    assert run(item(properties=JUNE)).warnings == []
    assert run(item(properties=JUNE | {"view:sun_elevation": 19})).warnings == ["sun_disagrees"]
