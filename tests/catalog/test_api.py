import json
from datetime import UTC, datetime
from pathlib import Path

import geopandas
import pystac
import pytest
import shapely

import rooftrace
from tests.pipeline import scenes

pytestmark = pytest.mark.usefixtures("graded")


@pytest.fixture(autouse=True)
def scene(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("ROOFTRACE_METHOD", "igv")
    scenes.write("pan.tif")
    Path("item.json").write_text(json.dumps(scenes.item(geometry=None, links=[])))


SOURCES = {
    "text": lambda: "item.json",
    "path": lambda: Path("item.json"),
    "dict": scenes.item,
    "item": lambda: pystac.Item.from_file("item.json"),
    "item with no location": lambda: pystac.Item.from_dict(scenes.item(geometry=None, links=[])),
}


@pytest.mark.parametrize("kind", SOURCES)
def test_one_call_gives_the_item_and_footprints_on_the_map(kind, tmp_path):
    result = rooftrace.detect(SOURCES[kind]())
    buildings = geopandas.GeoDataFrame.from_arrow(result.footprints)
    found = shapely.union_all(buildings.to_crs(scenes.CRS).geometry)
    assert found.hausdorff_distance(shapely.union_all(scenes.true_roofs())) < 0.02
    assert set(buildings.result_id) == {result.item.id}
    assert geopandas.GeoDataFrame.from_features(result).geometry.tolist() == [*buildings.geometry]
    assert Path(result.item.assets["preview"].href).is_file()
    assert {path.name for path in tmp_path.iterdir()} == {"item.json", "pan.tif"}


def test_a_url_with_settings_and_an_output(web, tmp_path):
    web.files["/pan.tif"] = Path("pan.tif").read_bytes()
    taken = datetime(2015, 10, 22, 18, 36, tzinfo=UTC)
    result = rooftrace.detect(
        f"{web.url}/pan.tif", out=Path("out"), datetime=taken, min_confidence=0.5
    )
    assert (len(result.footprints), result.item.datetime, result.warnings) == (2, taken, [])
    assert (tmp_path / "out" / result.item.id / "item.json").is_file()
    assert "2 buildings" in repr(result)


def test_no_buildings_is_an_empty_table_with_the_same_types():
    none, some = (rooftrace.detect("item.json", min_confidence=each) for each in (1, 0))
    assert none.footprints.schema == some.footprints.schema
    assert geopandas.GeoDataFrame.from_arrow(none.footprints).crs == "EPSG:4326"
    assert none.__geo_interface__["features"] == []


@pytest.mark.parametrize(
    ("source", "keywords", "error", "said"),
    [
        ("nothing.json", {}, rooftrace.RooftraceError, "nothing.json"),
        (scenes.item(properties={"gsd": 30}), {}, rooftrace.SkipError, "coarse"),
        (
            {"type": "FeatureCollection", "features": [scenes.item()] * 2},
            {},
            rooftrace.RooftraceError,
            "one Item",
        ),
        ("item.json", {"min_confidence": 2}, ValueError, "MIN_CONFIDENCE"),
        ("item.json", {"min_confidnce": 0.5}, ValueError, "MIN_CONFIDNCE"),
        ("item.json", {"sun_elevation": 40}, ValueError, "sun_azimuth"),
        ("item.json", {"sun_azimuth": float("nan")}, ValueError, "sun_azimuth"),
        ("item.json", {"crs": "EPSG:4978"}, ValueError, "crs: give a map's CRS"),
        ("item.json", {"datetime": "yesterday"}, ValueError, "datetime: it is 'yesterday'"),
        (scenes.picture(), {}, TypeError, "ndarray"),
    ],
)
def test_errors_say_why(source, keywords, error, said):
    with pytest.raises(error, match=said):
        rooftrace.detect(source, **keywords)
