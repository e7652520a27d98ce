from datetime import UTC, datetime

import pytest

from detector.types import Sun, View
from tests.pipeline.scenes import as_bytes, item, settings
from worker.common.errors import InvalidInputError
from worker.inputs.stac.metadata import read_metadata
from worker.pipeline import sources_in

NO_SUN = {"view:sun_azimuth": None, "view:sun_elevation": None}
PAN_BAND = {"eo:bands": [{"common_name": "pan"}]}
RGB = {"eo:bands": [{"common_name": name} for name in ("red", "green", "blue")]}


def plan(properties=None, assets=None, fields=None, **values):
    assets = assets and {key: {"href": f"{key}.tif"} | asset for key, asset in assets.items()}
    message = as_bytes(item(assets=assets, properties=properties, **fields or {}))
    (source,) = sources_in(message, settings())
    return read_metadata(source, settings(**values))


def keys(planned):
    return [tile.key for tile in planned.tiles]


@pytest.mark.parametrize(
    ("assets", "expected"),
    [
        ({"pan": {}, "B8": {"bands": [{"eo:common_name": " PAN "}]}}, ["B8"]),
        ({"B8": {"eo:common_name": "pan"}}, ["B8"]),
        ({"a": {"title": "Panchromatic"}, "b": {"eo:bands": [{"name": "BAND_P"}]}}, ["b"]),
        ({" Pan ": {}}, [" Pan "]),
        ({"basic_panchromatic": {}, "ortho_panchromatic": {}}, ["ortho_panchromatic"]),
        ({"x_tif": {"pl:asset_type": "ortho_panchromatic"}}, ["x_tif"]),
        ({"pansharpened": {}, "multi-pan": {}, "japan": {"title": "Japan panorama"}}, []),
        ({"a": {"title": "Panchromatic sharpened"}, "b": {"title": "Panchromatic"} | RGB}, []),
        ({"ortho_panchromatic_udm2": {"title": "Panchromatic"}}, []),
        ({"a": {"title": "Panchromatic RPC", "href": "a_RPC.TXT"}}, []),
        ({"w": {"href": "p.tfw", "roles": ["data"]} | PAN_BAND, "p": PAN_BAND}, ["p"]),
        (
            {
                "w": {"href": "p.tif", "type": "text/plain"} | PAN_BAND,
                "p": {"type": "image/tiff"} | PAN_BAND,
            },
            ["p"],
        ),
        ({"t": {"roles": "thumbnail"} | PAN_BAND, "p": PAN_BAND}, ["p"]),
        ({"o": {"roles": ["overview"]} | PAN_BAND, "pan": {}}, ["pan"]),
        ({"p": {"type": "image/jp2", "href": "x"} | PAN_BAND}, ["p"]),
        ({"P-R2C1": PAN_BAND, "P-R1C1": PAN_BAND, "MS-R1C1": RGB}, ["P-R1C1", "P-R2C1"]),
        ({"P_R1C1": PAN_BAND, "P_R1C2": {}, "P_R1C2.J2W": {"href": "a.J2W"}}, ["P_R1C1", "P_R1C2"]),
        ({"a_R1C1-P001": PAN_BAND, "a_R1C2-P001": PAN_BAND}, ["a_R1C1-P001", "a_R1C2-P001"]),
        ({"PAN.TIF": {"title": "Level 1 with RPCs"}}, ["PAN.TIF"]),
        ({"pan_r1c1": {}, "pan_r1c2": {}}, ["pan_r1c1", "pan_r1c2"]),
        (
            {"pan-r1c1": {}, "pan-r1c1-copy": {}, "pan-r01c02": {"href": "pan-r1c1.tif"}},
            ["pan-r01c02", "pan-r1c1"],
        ),
    ],
)
def test_the_pan_asset_is_found_by_its_evidence(assets, expected):
    assert keys(plan(assets=assets)) == expected


def test_an_items_band_list_says_nothing_of_the_index_in_a_file():
    bands = {"eo:bands": [{"common_name": "red"}, {"name": "B8", "common_name": "pan"}]}
    for reference in (1, "1", "B8", {"name": "B8"}):
        (tile,) = plan(bands, {"x": {"eo:bands": [reference]}, "y": {"eo:bands": [0]}}).tiles
        assert (tile.key, tile.band_numbers("pan")) == ("x", (1,))
    assert not plan(bands, {"x": {}}).tiles


def test_settings_choose_other_assets():
    assets = {
        "thumbnail": {"href": "t.png"} | RGB,
        "ms": {"gsd": 2} | RGB,
        "tci": {"gsd": 0.5} | RGB,
    }
    assert plan(assets=assets).skip.reason == "no_pan_asset"
    assert keys(plan(assets=assets, grey_from_colour=True)) == ["tci"]
    assert keys(plan(assets=assets | {"pan": {}}, grey_from_colour=True)) == ["pan"]
    assert keys(plan(assets={"x": {"roles": ["visual"]}}, grey_from_colour=True)) == ["x"]
    assert keys(plan(assets=assets | {"pan": {}}, asset_key="ms")) == ["ms"]
    assert keys(plan(assets={"a_R1C1": {}, "a_R1C2": {}}, asset_key="a")) == ["a_R1C1", "a_R1C2"]
    assert "'nope'" in plan(asset_key="nope").skip.detail


@pytest.mark.parametrize(
    ("of_item", "of_asset", "others", "is_skipped"),
    [
        (None, 15, {}, True),
        ("15", None, {}, True),
        (6, None, {}, True),
        (6, None, {"ms": RGB}, False),
        (30, None, {"ms": RGB}, True),
        (30, 0.5, {}, False),
        (4.5e-6, None, {}, False),
        ("fine", 2, {}, False),
    ],
)
def test_only_a_plainly_coarse_pan_band_is_skipped(of_item, of_asset, others, is_skipped):
    skip = plan({"gsd": of_item}, {"pan": {"gsd": of_asset}} | others).skip
    assert (skip and skip.reason) == ("too_coarse" if is_skipped else None)


def test_cloud_and_area_of_interest():
    assert plan({"eo:cloud_cover": "100"}).skip is None
    assert plan({"eo:cloud_cover": 20}, max_cloud_cover=20).skip is None
    assert plan({"tile:clouds_percent": "21"}, max_cloud_cover=20).skip.reason == "too_cloudy"
    assert plan(area_of_interest="-116,36,-115,37").skip is None
    assert plan(area_of_interest="10,36,11,37").skip.reason == "outside_area"
    fiji = {"bbox": [179.9, -17, -179.9, -16.9]}
    assert plan(fields=fiji, area_of_interest="-179.95,-18,-179,-16").skip is None
    assert plan(fields=fiji, area_of_interest="0,-18,1,-16").skip.reason == "outside_area"


@pytest.mark.parametrize(
    "properties",
    [
        {"datetime": "2015-10-22 18:36:56Z"},
        {"datetime": "2015-10-22T18:36:56.0000000+00:00"},
        {"datetime": "2015-10-22T11:36:56-07:00"},
        {"datetime": "2015/10/22 18:36:56 UTC"},
        {"datetime": " 2015-10-22t18:36:56 "},
        {
            "datetime": None,
            "start_datetime": "2015-10-22T18:36:56Z",
            "end_datetime": "2015-10-22T18:37:00Z",
        },
    ],
)
def test_the_sun_is_computed_from_any_spelling_of_the_time(properties):
    planned = plan(NO_SUN | properties)
    assert planned.when.moment == datetime(2015, 10, 22, 18, 36, 56, tzinfo=UTC)
    assert planned.sunlight.source == "computed"
    # By hand: declination -11.1, hour angle -12.1, latitude 36.13.
    assert planned.sunlight.sun.azimuth == pytest.approx(164.1, abs=0.3)
    assert planned.sunlight.sun.elevation == pytest.approx(41.4, abs=0.3)


@pytest.mark.parametrize(
    "properties",
    [
        {"datetime": "2015-10-22"},
        {"datetime": "2015-06-22T00:00:00Z"},  # the sun is up in Las Vegas then
        {"datetime": "2015-10-22T08:00:00Z"},
        {
            "datetime": None,
            "start_datetime": "2015-06-01T18:00:00Z",
            "end_datetime": "2015-09-01T18:00:00Z",
        },
    ],
)
def test_a_placeholder_time_or_a_night_leaves_the_sun_unknown(properties):
    planned = plan(NO_SUN | properties)
    assert (planned.sunlight.sun, planned.shadow_azimuth) == (None, None)
    assert planned.warnings == ("sun_unknown",)


@pytest.mark.parametrize("value", ["10/11/2015", 1445539016, None])
def test_a_time_that_is_ambiguous_or_absent_is_refused_only_if_it_matters(value):
    with pytest.raises(InvalidInputError, match="`datetime`"):
        plan({"datetime": value})
    assert plan({"datetime": value}, {"visual": {}}).skip.reason == "no_pan_asset"


def test_stated_angles_win_and_are_doubted_when_far_off():
    stated = plan({"view:sun_azimuth": "170,5", "view:sun_elevation": "45.0"})
    assert (stated.sunlight.sun, stated.warnings) == (Sun(azimuth=170.5, elevation=45), ())
    assert stated.shadow_azimuth == 350.5
    assert plan({"view:sun_azimuth": 176}).warnings == ("sun_disagrees",)
    assert plan({"view:sun_elevation": 53}).warnings == ("sun_disagrees",)
    assert plan({"view:sun_azimuth": -16}).sunlight.sun.azimuth == 344
    assert plan(assets={"pan": {"view:sun_azimuth": 160}}).sunlight.sun.azimuth == 160
    assert plan({"view:sun_elevation": None}).sunlight.sun.elevation == pytest.approx(41.4, abs=0.3)
    for nonsense in (
        {"view:sun_azimuth": -999},
        {"view:sun_elevation": 0},
        {"view:sun_azimuth": "S"},
    ):
        planned = plan(nonsense)
        assert (planned.sunlight.source, planned.warnings) == ("computed", ("sun_angles_invalid",))


@pytest.mark.parametrize(
    ("angles", "warns"),
    [
        ({"view:off_nadir": 33}, True),
        ({"view:incidence_angle": 33}, True),
        ({"view:off_nadir": 33, "view:azimuth": 100, "platform": "PHR1B"}, True),
        ({"view:off_nadir": 33, "view:azimuth": 100, "platform": "SPOT_7"}, False),
        ({"view:off_nadir": 15}, False),
        ({"view:off_nadir": 33, "datetime": "2015-10-22T00:00:00Z"} | NO_SUN, False),
        ({}, False),
    ],
)
def test_an_oblique_view_of_unknown_direction_casts_doubt_on_heights(angles, warns):
    assert ("view_unknown" in plan(angles).warnings) == warns


@pytest.mark.parametrize(
    ("platform", "incidence", "setting", "expected"),
    [
        ("cool-sat-2", 22, "auto", View(azimuth=280, incidence=22)),
        ("WV03", 68, "auto", View(azimuth=100, incidence=22)),
        ("worldview-2", 22, "auto", View(azimuth=100, incidence=22)),
        ("GE01", 68, "auto", View(azimuth=100, incidence=22)),
        ("SPOT_7", 22, "auto", View(azimuth=100, incidence=22)),
        ("pleiades-neo-3", 22, "auto", View(azimuth=100, incidence=22)),
        ("SSC2", None, "auto", View(azimuth=100, incidence=22.0999)),
        ("Pleiades-1A", 22, "auto", None),
        ("PHR1B", 22, "auto", None),
        ("PHR1B", 22, "to_satellite", View(azimuth=100, incidence=22)),
        ("WV03", 68, "from_satellite", View(azimuth=280, incidence=22)),
        ("WV03", 68, "ignore", None),
    ],
)
def test_each_providers_view_is_read_its_own_way(platform, incidence, setting, expected):
    angles = {"view:azimuth": 100, "view:off_nadir": 20, "view:incidence_angle": incidence}
    assert plan({"platform": platform} | angles, view_azimuth=setting).view == expected
