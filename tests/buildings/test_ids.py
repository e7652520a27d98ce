"""A building keeps its id."""

import json
import shutil

import geopandas
import numpy as np
import pytest
import shapely

from tests.buildings.streets import GROUND, at, houses, ids_of, shifted, store_fire, years
from tests.catalog.outputs import add_version_1
from tests.compare.passes import write_layer

HOUSES = houses()


def test_ids_outlast_every_kind_of_arrival(archive, export):
    first = archive.store("a", "2018-05-01", HOUSES, GROUND)
    ids = ids_of(archive, export(), HOUSES)
    for name, taken, step, properties in [
        ("newer and better", "2020-05-01", (2, 1), {"view:incidence_angle": 0}),
        ("older", "2016-05-01", (-5, 3), {}),
        ("duplicate", "2018-05-01", (0, 0), {}),
        ("a", "2018-05-01", (0, 0), {"rooftrace:min_confidence": 0.5}),
    ]:
        outlines = shifted(HOUSES[::-1], step, wobble=0.3)
        archive.store(name, taken, outlines, GROUND, properties=properties)
        assert ids_of(archive, export(), HOUSES) == ids, name
    assert {row["passes"] for row in export()} == {3}
    assert {row["building_id"] for row in export(as_of="2017-01-01")} == {each for (each,) in ids}

    item = json.loads((first / "item.json").read_text())
    forced = {
        "rooftrace:first_created": item["properties"]["created"],
        "created": "2030-01-01T00:00Z",
    }
    (first / "item.json").write_text(json.dumps(item | {"properties": item["properties"] | forced}))
    assert ids_of(archive, export(), HOUSES) == ids


def test_a_folder_that_is_copied_within_the_output_changes_nothing(archive, export):
    folder = archive.store("a", "2018-05-01", HOUSES, GROUND)
    rows = export()
    shutil.copytree(folder, archive.folder / "backup" / folder.name)
    assert export() == rows != []


def test_the_larger_part_keeps_the_id_in_a_split_and_in_a_merge(archive, export):
    large, small = shapely.box(120, 120, 134, 132), shapely.box(134.01, 120, 143, 132)
    both = (large | small).envelope
    archive.store("a", "2016-05-01", [*HOUSES, both], GROUND)
    ((kept,),) = ids_of(archive, export(), [both])
    archive.store("b", "2018-05-01", [*HOUSES, small, large], GROUND)
    (of_large,), (of_small,) = ids_of(archive, export(), [large, small])
    assert kept == of_large != of_small
    archive.store("c", "2020-05-01", [*HOUSES, both], GROUND)
    assert ids_of(archive, export(), [large, small]) == [[kept], [kept]]


def test_separate_boxes_give_the_rows_of_one_run(archive, export):
    town = houses(across=24)
    for year in range(2018, 2021):
        rng = np.random.default_rng(year)
        outlines = shifted(town[rng.random(len(town)) > 0.2], rng.uniform(-6, 6, 2), 1, year)
        archive.store(f"in-{year}", f"{year}-05-01", outlines, GROUND.buffer(300))
    whole = {row["building_id"]: row for row in export()}
    assert 0.97 * len(town) < len(whole) <= len(town)
    boxes = [(2.9, 44.2, 2.98, 44.3), (2.98, 44.2, 3.001, 44.3), (3.001, 44.2, 3.1, 44.2501)]
    parts = [row for box in [*boxes, (3.001, 44.2501, 3.1, 44.3)] for row in export(bbox=box)]
    assert all(row == whole[row["building_id"]] for row in parts)
    assert {row["building_id"] for row in parts} == set(whole)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["parquet", "gpkg", "fgb", "geojson"])
def test_ids_are_carried_over_once_old_results_are_deleted(
    archive, export, rooftrace, tmp_path, kind
):
    burnt, _ = store_fire(archive)
    earlier = tmp_path / f"earlier.{kind}"
    rooftrace("export", archive.folder, earlier, "--layer=buildings", "--as-of=2021-01-01")
    before = export(as_of="2021-01-01")
    assert sorted(row["building_id"] for row in export(ids_from=earlier)) == sorted(
        row["building_id"] for row in export()
    )
    for folder in [*archive.folder.glob("before-*"), *archive.folder.glob("in-*")]:
        shutil.rmtree(folder)
    after = export(ids_from=earlier)
    assert ids_of(archive, after, HOUSES[12:]) == ids_of(archive, before, HOUSES[12:])
    assert years(at(archive, after, HOUSES[20])[0]) == (2016, 2022)
    (rebuilt,) = at(archive, after, burnt[0])
    assert rebuilt["building_id"] not in {row["building_id"] for row in before}


def test_ids_come_from_a_users_layer_that_lies_metres_off(archive, export, tmp_path):
    archive.store("a", "2020-05-01", HOUSES, GROUND)
    names = [f"parcel {number}" for number in range(30)]
    drawn = archive.in_degrees(shifted(HOUSES[:30], (7, -6), wobble=1))
    layer = geopandas.GeoDataFrame({"id": names}, geometry=drawn, crs=4326).to_crs(32631)
    layer.to_file(tmp_path / "mine.gpkg")
    ids = ids_of(archive, export(ids_from=tmp_path / "mine.gpkg"), HOUSES)
    assert ids == [[name] for name in names] + ids_of(archive, export(), HOUSES[30:])


@pytest.mark.parametrize("outline", ["roof", "base"])
def test_a_tower_keeps_its_id_however_the_earlier_layer_drew_it(archive, export, tmp_path, outline):
    view = {"view:azimuth": 90, "view:incidence_angle": 30}
    town, heights = [*HOUSES, shapely.box(150, 120, 170, 140)], [5.0] * len(HOUSES) + [60.0]
    old = archive.store("a", "2018-05-01", town, GROUND, height_m=heights, properties=view)
    ids = {row["building_id"] for row in export(outline=outline)}
    shutil.rmtree(old)
    archive.store("b", "2020-05-01", town, GROUND, height_m=heights, properties=view)
    assert {row["building_id"] for row in export(ids_from=tmp_path / "layer.parquet")} == ids


def test_a_layer_of_another_place_is_warned_of(archive, export, tmp_path):
    archive.store("a", "2020-05-01", HOUSES, GROUND)
    layer = write_layer(tmp_path / "mine.geojson", [shapely.box(9, 9, 9.0001, 9.0001)])
    with pytest.warns(UserWarning, match="no id is carried over"):
        assert len(export(ids_from=layer)) == len(HOUSES)


def test_a_carried_id_is_not_given_twice(archive, export, tmp_path):
    archive.store("a", "2020-05-01", HOUSES, GROUND)
    (taken,) = ids_of(archive, export(), HOUSES[:1])[0]
    layer = geopandas.GeoDataFrame(
        {"id": [taken]}, geometry=archive.in_degrees(HOUSES[1:2]), crs=4326
    )
    layer.to_file(tmp_path / "mine.geojson")
    first, second = ids_of(archive, export(ids_from=tmp_path / "mine.geojson"), HOUSES[:2])
    assert first != second == [taken]


def test_results_of_earlier_releases_count_and_give_the_ids(export, tmp_path):
    old = add_version_1(tmp_path / "out")
    ids = {each["id"] for each in json.loads((old / "footprints.geojson").read_text())["features"]}
    assert {row["building_id"] for row in export()} == ids
