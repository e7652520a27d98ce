"""`rooftrace.compare` and the command, on a rendered town."""

import json
import shutil
import zipfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pyogrio.raw
import pystac
import pytest
import rasterio
import shapely
from affine import Affine
from PIL import Image
from pyproj import Transformer
from rasterio.warp import calculate_default_transform, reproject
from typer.testing import CliRunner

import rooftrace
from tests.compare import passes
from tests.compare.passes import verdicts, write_layer
from tests.pipeline import scenes
from worker.cli import app
from worker.compare import examine, plan
from worker.results.columns import shapes_of


@pytest.fixture(scope="module")
def compared(town, tmp_path_factory):
    """The folder with both scenes and `out`, and their comparison."""
    folder = tmp_path_factory.mktemp("compared")
    return folder, rooftrace.compare(*town.save(folder), out=folder / "out")


def run(*arguments):
    return CliRunner().invoke(app, ["compare", *map(str, arguments)])


def assert_right(rows, town, least_standing=0.9):
    for change in ("new", "gone"):
        found = verdicts(rows, town.truth(change))
        assert len(found) >= 2
        assert set(found) == {change}
        assert rows["change"].to_pylist().count(change) <= len(found) + 2  # near the cloud
    standing = verdicts(rows, town.truth("standing"))
    assert set(standing) <= {"standing", "unseen", None}
    assert standing.count("standing") >= least_standing * len(standing)


def result_of(folder, name):
    return next((folder / "out").glob(f"{name}-fused-*"))


def test_it_finds_what_is_new_and_gone_and_calls_cloud_unseen(compared, town):
    _, comparison = compared
    assert_right(comparison.changes, town)
    assert set(verdicts(comparison.changes, town.clouded())) == {"unseen"}
    assert comparison.warnings == []


def test_the_item_names_both_sides_and_the_shift(compared, validate):
    folder, comparison = compared
    (item,) = comparison.items
    stored = json.loads((folder / "out" / item.id / "item.json").read_text())
    validate(stored, "changes-item.json")
    validate(json.loads(Path(item.assets["changes"].href).read_text()), "changes.json")
    (before,) = item.properties["rooftrace:before"]
    assert before["shift_m"] == pytest.approx([2.5, -1.5], abs=0.4)
    assert (before["source_id"], item.properties["rooftrace:source_id"]) == ("old", "new")
    assert item.properties["rooftrace:counts"] == comparison.counts
    assert [Path(each.href).parent for each in item.get_links("derived_from")] == [
        result_of(folder, name) for name in ("old", "new")
    ]
    width, height = Image.open(item.assets["preview"].href).size
    assert width > 1.7 * height


def test_rows_carry_the_outline_and_the_ids_of_their_footprints(compared):
    folder, comparison = compared
    earlier, later = (
        rooftrace.detect(folder / name, out=folder / "out").footprints.to_pylist()
        for name in ("old", "new")
    )
    outlines = {each["id"]: each["geometry"] for each in earlier + later}
    for row in comparison.changes.to_pylist():
        assert row["geometry"] == outlines[row["before_id"] or row["after_id"]]
        assert (row["before"].year, row["after"].year, row["known_id"]) == (2024, 2025, None)
        assert row["change"] != "new" or row["before_id"] is None
        assert row["change"] != "gone" or row["after_id"] is None


def test_a_repeat_is_free_however_the_sides_are_named(compared, monkeypatch):
    folder, comparison = compared
    monkeypatch.setattr(examine, "examine_window", None)
    old, new = (rooftrace.detect(folder / name, out=folder / "out") for name in ("old", "new"))
    item = pystac.read_file(folder / "old/item.json")
    for sides in [
        (result_of(folder, "old"), result_of(folder, "new") / "item.json"),
        (old, new),
        (pystac.ItemCollection([old.item]), new.item),
        (item, folder / "new"),
        (folder / "out", result_of(folder, "new")),
    ]:
        again = rooftrace.compare(*sides, out=folder / "out")
        assert [each.id for each in again.items] == [comparison.items[0].id]


def test_the_command_prints_the_item_and_ends_with_a_summary(compared):
    folder, comparison = compared
    done = run(folder / "old", folder / "new", "--out", folder / "out")
    assert (done.exit_code, json.loads(done.stdout)["id"]) == (0, comparison.items[0].id)
    counts = comparison.counts
    assert f"{counts['new']} new, {counts['gone']} gone" in done.stderr.splitlines()[-1]
    assert run(folder / "old", folder / "new").exit_code == 2


def test_results_without_pictures_compare_and_say_so(town, tmp_path):
    results = [rooftrace.detect(each, out=tmp_path / "out") for each in town.save(tmp_path)]
    ids = set()
    for name, has_pictures in (("old", [False, True]), ("new", [False, False])):
        shutil.rmtree(tmp_path / name)
        comparison = rooftrace.compare(*results, out=tmp_path / "out")
        fields = comparison.items[0].properties
        sides = *fields["rooftrace:before"], fields["rooftrace:after"]
        assert [each["has_picture"] for each in sides] == has_pictures
        assert comparison.warnings == ["pictures_missing"]
        assert set(verdicts(comparison.changes, town.truth("gone"))) == {"gone"}
        assert set(verdicts(comparison.changes, town.clouded())) == {"unseen"}
        ids.add(comparison.items[0].id)
    assert len(ids) == 2


def test_a_result_of_the_first_release_compares_with_a_warning(tmp_path):
    sample = Path(__file__).parents[1] / "pipeline/version-1"
    comparison = rooftrace.compare(sample, sample, out=tmp_path)
    assert {"unusable_unknown", "pictures_missing"} <= set(comparison.warnings)
    assert comparison.counts["standing"] == len(comparison.changes) > 0


def test_sides_may_differ_in_crs_and_pixel_size_and_lie_ten_metres_apart(compared, town, tmp_path):
    passes.moved(town.before, -5, 5).save("old", tmp_path)
    with rasterio.open(tmp_path / "pan.tif") as source:
        grid, width, height = calculate_default_transform(
            source.crs, "EPSG:4326", source.width, source.height, *source.bounds, resolution=7e-6
        )
        profile = {"crs": "EPSG:4326", "transform": grid, "dtype": "uint16", "nodata": 0}
        with rasterio.open(tmp_path / "b.tif", "w", "GTiff", width, height, 1, **profile) as warped:
            reproject(rasterio.band(source, 1), rasterio.band(warped, 1), resampling=1)
    comparison = rooftrace.compare(tmp_path / "b.tif", result_of(compared[0], "new"), out=tmp_path)
    (before,) = comparison.items[0].properties["rooftrace:before"]
    assert before["shift_m"] == pytest.approx([7.5, -6.5], abs=0.5)
    assert comparison.warnings == ["order_unknown"]
    assert_right(comparison.changes, replace(town, before=passes.moved(town.before, -5, 5)), 0.8)


def test_scenes_are_paired_by_their_ground_and_no_building_comes_twice(compared, town, tmp_path):
    corners = [(0, 0), (280, 0), (0, 280), (280, 280), (9000, 0)]
    items = []
    for number, (left, top) in enumerate(corners):
        scene = passes.piece(town.before, left % 1000, top, 360)
        path = passes.moved(scene, left // 1000 * 500, 0).save(
            f"old{number}", tmp_path / str(number)
        )
        items.append(scene.item(f"old{number}", str(path.with_name("pan.tif"))))
    (tmp_path / "all.json").write_text(json.dumps({"type": "FeatureCollection", "features": items}))
    comparison = rooftrace.compare(
        tmp_path / "all.json", result_of(compared[0], "new"), out=tmp_path / "out"
    )
    assert len(comparison.items[0].properties["rooftrace:before"]) == 4
    assert not list(tmp_path.glob("out/old4-*")), "a scene that is not needed was detected"
    assert_right(comparison.changes, town)
    shapes = shapes_of(comparison.changes)
    shared = shapely.area(shapely.intersection(shapes[:, None], shapes))
    assert np.triu(shared, 1).sum() < 0.002 * np.trace(shared)


def test_ground_that_a_side_lacks_is_unseen(compared, town, tmp_path):
    image = town.after.town.image.copy()
    image[320:] = 0
    half = passes.with_image(town.after, image).save("half", tmp_path / "half")
    rows = rooftrace.compare(result_of(compared[0], "old"), half, out=tmp_path).changes
    roofs = passes.roofs(town.before)
    below = passes.in_degrees(town.before, roofs[shapely.bounds(roofs)[:, 1] > 320])
    assert set(verdicts(rows, below)) - {None} == {"unseen"}

    corner = passes.piece(town.before, 0, 0, 300).save("corner", tmp_path / "corner")
    rows = rooftrace.compare(corner, result_of(compared[0], "new"), out=tmp_path).changes
    roofs = passes.roofs(town.after)
    below = passes.in_degrees(town.after, roofs[shapely.bounds(roofs)[:, 1] > 320])
    assert set(verdicts(rows, below)) - {None} == {"unseen"}


def test_a_house_that_one_result_misses_has_not_changed(compared, town, tmp_path):
    folder, _ = compared
    sure = float(_median_confidence(folder))
    old, new = (
        rooftrace.detect(folder / name, out=tmp_path, min_confidence=sure)
        for name in ("old", "new")
    )
    for sides in ((old, result_of(folder, "new")), (result_of(folder, "old"), new)):
        rows = rooftrace.compare(*sides, out=tmp_path).changes
        assert not {"new", "gone"} & set(verdicts(rows, town.truth("standing")))


def _median_confidence(folder):
    footprints = rooftrace.detect(folder / "old", out=folder / "out").footprints
    return np.median(footprints["confidence"])


def test_a_layer_gets_its_ids_back_although_it_lies_off(compared, town, tmp_path):
    off = replace(town, before=passes.moved(town.before, -2, 3))
    shapes = list(passes.in_degrees(off.before, passes.roofs(off.before)))
    west, south, east, north = off.truth("standing")[0].bounds
    bow_tie = shapely.Polygon([(west, south), (east, north), (east, south), (west, north)])
    layer = write_layer(tmp_path / "layer.geojson", [*shapes, bow_tie])
    comparison = rooftrace.compare(layer, result_of(compared[0], "new"), out=tmp_path)
    assert_right(comparison.changes, off)
    assert comparison.warnings == ["outlines_repaired"]
    rows = {row["known_id"]: row for row in comparison.changes.to_pylist()}
    for number, shape in enumerate(shapes):
        row = rows[f"house-{number}"]
        assert shapely.from_wkb(row["geometry"]).hausdorff_distance(shape) < 1e-7
        assert (row["before"], row["before_id"]) == (None, None)


def test_a_house_in_two_halves_or_a_merged_row_has_not_changed(compared, town, tmp_path):
    standing = town.truth("standing")
    middles = shapely.get_x(shapely.centroid(standing))
    halves = [
        shapely.clip_by_rect(shape, west, -90, east, 90)
        for shape, middle in zip(standing, middles, strict=True)
        for west, east in ((-180, middle), (middle, 180))
    ]
    row = shapely.union_all(standing[:2])
    layer = write_layer(tmp_path / "layer.json", [row, *halves[4:]])
    rows = rooftrace.compare(layer, result_of(compared[0], "new"), out=tmp_path).changes
    assert not {"new", "gone"} & set(verdicts(rows, standing))


def test_a_zipped_shapefile_is_a_layer(compared, town, tmp_path):
    shapes = shapely.to_wkb(town.truth("standing"))
    options = {"geometry_type": "Polygon", "crs": "EPSG:4326"}
    pyogrio.raw.write(str(tmp_path / "houses.shp"), shapes, [], [], **options)
    with zipfile.ZipFile(tmp_path / "layer.zip", "w") as archive:
        for file in tmp_path.glob("houses.*"):
            archive.write(file, file.name)
    comparison = rooftrace.compare(tmp_path / "layer.zip", result_of(compared[0], "new"))
    assert len(comparison.changes["known_id"].drop_null()) == len(shapes)


def test_bad_sides_get_a_message_that_names_the_cause(compared, town, tmp_path):
    folder, comparison = compared
    old, new = result_of(folder, "old"), result_of(folder, "new")
    houses = town.truth("standing")
    far = passes.moved(town.before, 5000, 0).save("far", tmp_path / "far")
    astray = passes.moved(town.before, 70, -55).save("astray", tmp_path / "astray")
    points = write_layer(tmp_path / "points.geojson", shapely.centroid(houses))
    abroad = write_layer(tmp_path / "abroad.geojson", [shapely.box(10, 10, 10.001, 10.001)])
    for sides, code, words in [
        ((far, new), 3, "shares no ground with any earlier scene"),
        ((abroad, new), 3, "shares no ground with any outline"),
        ((new, old), 1, "the dates are in the wrong order"),
        ((astray, new), 1, "cannot be aligned"),
        ((points, new), 1, "holds points"),
        ((old, abroad), 1, "can only be the earlier side"),
        ((old, folder / "out" / comparison.items[0].id / "item.json"), 1, "holds changes"),
        ((tmp_path / "nothing.tif", new), 1, "nothing.tif"),
    ]:
        done = run(*sides, "--out", tmp_path / "out")
        assert (done.exit_code, done.stdout) == (code, ""), done.stderr
        assert words in done.stderr
    with pytest.raises(rooftrace.SkipError, match="shares no ground"):
        rooftrace.compare(far, new)
    assert not list(tmp_path.glob("out/*-changes-*"))


def test_a_box_limits_the_comparison(compared, town, tmp_path):
    folder, whole = compared
    box = ",".join(map(str, town.truth("gone")[0].buffer(3e-4).bounds))
    done = run(result_of(folder, "old"), result_of(folder, "new"), "--out", tmp_path, "--bbox", box)
    counts = json.loads(done.stdout)["properties"]["rooftrace:counts"]
    assert counts["gone"] >= 1
    assert sum(counts.values()) < len(whole.changes) / 3


def test_a_stopped_run_resumes_and_tiles_change_no_verdict(compared, tmp_path, monkeypatch):
    folder, whole = compared
    sides = result_of(folder, "old"), result_of(folder, "new")
    monkeypatch.setattr(plan, "TILE_PX", 320)
    monkeypatch.setattr(plan, "PART_TILES", 1)
    calls, examine_window = [], examine.examine_window

    def stopping(*arguments):
        calls.append(None)
        if len(calls) == 6:
            raise KeyboardInterrupt
        return examine_window(*arguments)

    monkeypatch.setattr(examine, "examine_window", stopping)
    with pytest.raises(KeyboardInterrupt):
        rooftrace.compare(*sides, out=tmp_path, threads=1)
    stored = sorted(tmp_path.glob("_work/*/*.npy"))
    assert len(stored) == 5
    stored[0].write_bytes(b"damaged")
    calls[:] = [None] * 100
    resumed = rooftrace.compare(*sides, out=tmp_path, threads=1)
    assert len(calls) - 100 == 9 - 4
    assert not (tmp_path / "_work").exists()
    assert (
        verdicts(resumed.changes, shapes_of(whole.changes)) == whole.changes["change"].to_pylist()
    )


def test_a_town_on_the_antimeridian_compares_with_pictures_and_without(town, tmp_path):
    east, north = Transformer.from_crs(4326, 32760, always_xy=True).transform(180, -17)
    results = []
    for name, scene in (("old", town.before), ("new", town.after)):
        grid = Affine(0.5, 0, east - 160, 0, -0.5, north)
        path = scenes.write(tmp_path / f"{name}.tif", scene.town.image, crs=32760, transform=grid)
        results.append(rooftrace.detect(path, out=tmp_path / "out", datetime=scene.taken))
    for warnings in ([], ["pictures_missing"]):
        comparison = rooftrace.compare(*results, out=tmp_path / "out")
        assert comparison.warnings == warnings
        assert comparison.counts["standing"] >= len(town.truth("standing")) - 2
        assert comparison.counts["new"] <= len(town.truth("new")) + 2
        assert comparison.items[0].bbox[0] > 179 > -179 > comparison.items[0].bbox[2]
        assert any(each.geom_type == "MultiPolygon" for each in shapes_of(comparison.changes))
        (tmp_path / "new.tif").unlink(missing_ok=True)
