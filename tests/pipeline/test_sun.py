"""What a result says when the picture supplies or overrules the sun."""

import json

import pytest
from affine import Affine
from typer.testing import CliRunner

from detector.town import render
from detector.types import Sun
from tests.pipeline import scenes
from tests.pipeline.scenes import item, write
from worker.cli import app

NO_SUN = {"datetime": "2015-10-22T00:00:00Z", "view:sun_azimuth": None, "view:sun_elevation": None}


@pytest.fixture
def town(tmp_path):
    image = render(4, size_px=640, sun=Sun(azimuth=164, elevation=41), street_azimuth=20).image
    return write(tmp_path / "pan.tif", image)


def heights(result):
    return {each["properties"]["height_m"] for each in scenes.features(result)} - {None}


@pytest.mark.parametrize(
    ("stated", "warnings"),
    [
        (NO_SUN, ["sun_from_picture"]),
        (
            NO_SUN | {"view:sun_azimuth": 344, "view:sun_elevation": 41},
            ["sun_disagrees", "sun_from_picture"],
        ),
        (NO_SUN | {"datetime": "2026-06-15T15:10:07Z"}, ["sun_disagrees", "sun_from_picture"]),
    ],
    ids=["none", "reversed", "made-up time"],
)
def test_the_picture_gives_the_sun(process, town, stated, warnings, validate):
    result = process(item(properties=stated), method="fused")
    properties = result.item["properties"]
    assert (result.sun_source, result.warnings) == ("picture", warnings)
    assert properties["view:sun_azimuth"] == pytest.approx(164, abs=15)
    assert "view:sun_elevation" not in properties
    assert result.building_count > 10
    assert heights(result) == set()
    validate(result.item, "item.json")


def test_a_right_sun_stands(process, town):
    result = process(method="fused")
    assert (result.sun_source, result.warnings) == ("metadata", [])
    assert heights(result)


def test_the_pictures_sun_is_given_from_true_north(process, tmp_path):
    image = render(4, size_px=640, sun=Sun(azimuth=164, elevation=41), street_azimuth=20).image
    # Here the grid's top lies 60 degrees east of north.
    polar = {"crs": "EPSG:3413", "transform": Affine(0.5, 0, 1_732_048, 0, -0.5, -1_000_000)}
    write(tmp_path / "pan.tif", image, **polar)
    result = process(item(properties=NO_SUN), method="hough")
    assert result.item["properties"]["view:sun_azimuth"] == pytest.approx(224, abs=15)


def test_the_flag_is_obeyed(town, tmp_path):
    flags = ["--out", str(tmp_path / "out"), "--sun-azimuth", "344"]
    properties = json.loads(CliRunner().invoke(app, ["detect", str(town), *flags]).stdout)[
        "properties"
    ]
    assert (properties["view:sun_azimuth"], properties["rooftrace:sun_source"]) == (344, "metadata")
