import json
import os
import resource
import shutil
import sqlite3
import sys
from collections import Counter
from contextlib import closing

import geopandas
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pyogrio
import pytest
import shapely
from affine import Affine

from tests.catalog import outputs, readers
from tests.catalog.outputs import CURRENT, MARKUP, detect
from tests.catalog.readers import READERS
from tests.pipeline import scenes
from worker.export.ordering import hilbert_index
from worker.results.columns import COLUMNS
from worker.storage import Output

each_format = pytest.mark.parametrize("kind", READERS)


@pytest.fixture
def export(rooftrace, tmp_path):
    def run(results, *options, kind="parquet"):
        done = rooftrace("export", results, tmp_path / f"all.{kind}", *options)
        assert done.exit_code == 0, done.output
        return READERS[kind](tmp_path / f"all.{kind}")

    return run


def sources(rows):
    return Counter(properties["source_id"] for properties, _ in rows)


@each_format
def test_each_current_building_comes_once(export, history, kind):
    stored = {
        feature["id"]: (file.parent.name, feature)
        for file in history.glob("*/footprints.geojson")
        for feature in json.loads(file.read_text())["features"]
    }
    rows = export(history, kind=kind)
    assert sources(rows) == CURRENT
    assert len({properties["id"] for properties, _ in rows}) == len(rows) < len(stored)
    for properties, shape in rows:
        result_id, feature = stored[properties["id"]]
        assert properties["result_id"] == result_id
        assert str(properties["datetime"])[:10] == feature["properties"]["datetime"][:10]
        for name in ("confidence", "area_m2", "height_m"):
            assert properties.get(name) == pytest.approx(feature["properties"][name])
        apart = shape.hausdorff_distance(shapely.geometry.shape(feature["geometry"]))
        assert apart <= (1e-6 if kind == "pmtiles" else 0)


@each_format
def test_an_empty_scene_gives_an_empty_file(export, history, kind, tmp_path):
    assert export(next(history.glob("empty-*")), kind=kind) == []
    assert kind == "parquet" or pyogrio.read_info(tmp_path / f"all.{kind}")["features"] <= 0


@pytest.mark.parametrize("result", ["empty-*", "scene-*"])
@pytest.mark.parametrize("kind", ["parquet", "gpkg", "fgb"])
def test_types_hold_with_no_buildings_or_no_heights(export, history, tmp_path, kind, result):
    export(next(history.glob(result)) / "item.json", kind=kind)
    read = geopandas.read_parquet if kind == "parquet" else geopandas.read_file
    table = read(tmp_path / f"all.{kind}")
    assert (table.dtypes["height_m"], table.dtypes["datetime"].kind) == (float, "M")
    assert table.crs.is_geographic


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        (["--min-confidence", "0.6"], {"town": 1, "scene": 4, "across": 1, MARKUP: 1}),
        (["--since", "2020-06-02"], {MARKUP: 4}),
        (["--since", "2020-06-01T18:00:00Z", "--until", "2020-06-01"], {"town": 4, "across": 4}),
        (["--bbox", "-115.2215,36.1312,-115.2210,36.14"], {"scene": 2}),
        (["--bbox", "179.99999,-17,-179.99999,-16"], {"across": 1}),
        (["--bbox", "-180,-17,-179,-16"], {"across": 2}),
        (["--bbox", "0,-17,1,-16"], {}),
    ],
)
def test_filters(export, history, options, expected):
    assert sources(export(history, *options)) == expected


def test_a_cut_building_has_a_small_box_whichever_release_stored_it(export, copy):
    file = next(copy.glob("across-*/footprints.parquet"))
    table = pq.read_table(file)
    round_the_globe = [box | {"xmin": -180, "xmax": 180} for box in table["bbox"].to_pylist()]
    pq.write_table(table.set_column(5, "bbox", pa.array(round_the_globe, COLUMNS[5].type)), file)
    for boxes in (table["bbox"].to_pylist(), [row["bbox"] for row, _ in export(file.parent)]):
        assert all((box["xmax"] - box["xmin"]) % 360 < 0.001 for box in boxes)
        assert sum(box["xmin"] > box["xmax"] for box in boxes) == 1


@pytest.mark.usefixtures("graded")
def test_the_newest_result_is_the_last_that_was_made(export, tmp_path):
    old = outputs.add_version_1(tmp_path / "out")
    here = {"grid": {"transform": scenes.TRANSFORM}, "taken": "2015-10-22T18:36:56Z"}
    for threshold, force, count in [(0.55, 0, 1), (0.9, 0, 0), (0.55, 0, 0), (0.55, 1, 1)]:
        detect(tmp_path, "scene", min_confidence=threshold, force=force, **here)
        (old / "item.json").touch()
        assert len(export(tmp_path / "out")) == count


def test_results_of_1_0_0_go_by_their_files_times(export, tmp_path):
    first = outputs.add_version_1(tmp_path / "out")
    second = shutil.copytree(first, first.with_name("rerun"))
    item = json.loads((first / "item.json").read_text())
    (second / "item.json").write_text(json.dumps(item | {"id": "rerun"}))
    for moment, folder in enumerate([first, second, first], 2_000_000_000):
        os.utime(folder / "item.json", (moment, moment))
        assert [row["result_id"] for row, _ in export(tmp_path / "out")] == [folder.name] * 4


@pytest.mark.usefixtures("graded")
def test_neighbours_of_one_name_are_not_reruns(export, tmp_path):
    for east in (0, 180):
        detect(tmp_path, "pan", grid={"transform": Affine.translation(east, 0) @ outputs.TOWN})
    assert sources(export(tmp_path / "out")) == {"pan": 8}


def detect_raster(rooftrace, file, *options, image=None):
    file.parent.mkdir(exist_ok=True)
    if not file.exists():
        scenes.write(file, image, transform=outputs.TOWN)
    done = rooftrace("detect", file, "--out", file.parents[1] / "out", "--method", "igv", *options)
    assert done.exit_code == 0, done.output
    return json.loads(done.stdout)


@pytest.mark.usefixtures("graded")
@pytest.mark.parametrize("is_dated", [True, False])
def test_two_passes_of_one_name_are_both_kept(rooftrace, export, tmp_path, is_dated):
    for year, roofs in (2017, scenes.ROOFS), (2018, scenes.ROOFS[:3]):
        when = ["--datetime", f"{year}-06-01"] if is_dated else []
        file = tmp_path / str(year) / "pan.tif"
        detect_raster(rooftrace, file, *when, image=scenes.picture(roofs=roofs))
    assert len(export(tmp_path / "out")) == 7
    assert len(export(tmp_path / "out", "--until", "2017-07-01")) == (4 if is_dated else 7)


@pytest.mark.usefixtures("graded")
def test_a_run_that_adds_the_time_replaces_one_without(rooftrace, export, tmp_path):
    for when in [], ["--datetime", "2017-06-01"]:
        detect_raster(rooftrace, tmp_path / "scene/pan.tif", *when)
    assert [row["datetime"].year for row, _ in export(tmp_path / "out")] == [2017] * 4


@pytest.mark.usefixtures("graded")
def test_a_run_on_a_part_replaces_only_that_part(rooftrace, export, tmp_path):
    def run(*options):
        return detect_raster(rooftrace, tmp_path / "a/pan.tif", "--datetime=2020-01-01", *options)

    def rows_by_result():
        return Counter(row["result_id"] for row, _ in export(tmp_path / "out"))

    whole = run()
    west, south, east, north = whole["bbox"]
    middle = min(shape.centroid.x for _, shape in export(tmp_path / "out"))  # through a roof
    left = run(f"--bbox={west},{south},{middle},{north}")
    count = left["properties"]["rooftrace:building_count"]
    assert 0 < count < 4
    assert rows_by_result() == {left["id"]: count, whole["id"]: 4 - count}
    said = rooftrace("export", tmp_path / "out", tmp_path / "all.parquet").output
    assert f"left out: {whole['id']}: only where" in said
    right = run(f"--bbox={middle},{south},{east},{north}")
    assert rows_by_result() == Counter({left["id"]: count - 1, right["id"]: 5 - count})


@pytest.mark.usefixtures("graded")
def test_a_newer_result_replaces_nothing_under_its_nodata(export, tmp_path):
    detect(tmp_path, "town")
    image = scenes.picture()
    image[200:] = 0
    newer = detect(tmp_path, "town", image=image, grid={"transform": outputs.TOWN, "nodata": 0})
    assert newer["properties"]["rooftrace:building_count"] < len(export(tmp_path / "out")) == 4


@each_format
def test_a_disk_that_fills_leaves_no_file(rooftrace, history, tmp_path, kind):
    file = tmp_path / f"all.{kind}"
    rooftrace("export", history, file)
    size, usual = file.stat().st_size, resource.getrlimit(resource.RLIMIT_FSIZE)
    file.unlink()
    for room in (size - 1, size - 100, *range(size // 8, size - 100, size // 8)):
        resource.setrlimit(resource.RLIMIT_FSIZE, (room, usual[1]))
        try:
            done = rooftrace("export", history, file)
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, usual)
        assert (done.exit_code, list(tmp_path.iterdir())) == (1, []), room


@pytest.mark.usefixtures("graded")
@pytest.mark.parametrize("kind", ["gpkg", "fgb"])
def test_a_nul_does_not_cut_an_id(rooftrace, tmp_path, kind):
    detect(tmp_path, "north\0east")
    done = rooftrace("export", tmp_path / "out", tmp_path / f"all.{kind}")
    assert sources(READERS[kind](tmp_path / f"all.{kind}")) == {"north\ufffdeast": 4}
    assert "NUL" in done.output


def test_a_geopackage_is_of_a_version_that_older_readers_know(export, history, tmp_path):
    export(history, kind="gpkg")
    with closing(sqlite3.connect(tmp_path / "all.gpkg")) as database:
        assert database.execute("PRAGMA user_version").fetchone() == (10200,)


def test_a_copy_is_read_and_not_its_original(export, copy, real_s3):
    shutil.rmtree(next(copy.glob("across-*")))
    expected = {name: count for name, count in CURRENT.items() if name != "across"}
    assert sources(export(copy / "collection.json")) == expected
    bucket = Output(f"s3://{real_s3.bucket}/copied")
    for file in copy.glob("*/*"):
        bucket.put(file.relative_to(copy).as_posix(), file, "application/octet-stream")
    assert sources(export(bucket.href(""))) == expected


def test_the_curve_moves_one_cell_at_a_time():
    cells = np.mgrid[:16, :16].reshape(2, -1)
    order = np.argsort(hilbert_index(*(cells + 0.5) / 16 * 360 - 180))
    assert set(np.abs(np.diff(cells[:, order])).sum(axis=0)) == {1}


def test_a_box_query_reads_few_row_groups(rooftrace, tmp_path, monkeypatch, graded):
    corners = [(left, top) for left in range(10, 780, 25) for top in range(10, 780, 25)]
    roofs = [(left, top, left + 12, top + 12) for left, top in corners]
    for name in ("spring", "autumn"):
        detect(tmp_path, name, image=scenes.picture(800, roofs))
    monkeypatch.setattr("worker.results.writers._GROUP_ROWS", 50)
    monkeypatch.setattr("worker.export.ordering._BATCH_ROWS", 50)
    rooftrace("export", tmp_path / "out", tmp_path / "all.parquet")
    file = pq.ParquetFile(tmp_path / "all.parquet")
    groups = [
        shapely.from_wkb(file.read_row_group(at)["geometry"]) for at in range(file.num_row_groups)
    ]
    boxes = np.array([shapely.box(*shapely.total_bounds(group)) for group in groups])
    assert (file.metadata.num_rows, len(groups)) == (2 * len(roofs), 39)
    assert shapely.length(boxes).mean() < 0.25 * shapely.union_all(boxes).envelope.length


def test_a_large_flatgeobuf_says_that_it_has_no_index(rooftrace, history, tmp_path, monkeypatch):
    monkeypatch.setattr("worker.export.gdal._MOST_INDEXED_ROWS", 10)
    for options, count in ([], 16), (["--since", "2021-01-01"], 4):
        done = rooftrace("export", history, tmp_path / "all.fgb", *options)
        is_indexed = pyogrio.read_info(tmp_path / "all.fgb")["capabilities"]["fast_spatial_filter"]
        assert ("no spatial index" not in done.output) == is_indexed == (count <= 10)
        assert len(readers.fgb(tmp_path / "all.fgb")) == count


@pytest.mark.parametrize("text", ["{", '{"properties": {"rooftrace:format_version": 2}}'])
def test_an_unreadable_item_is_named_and_the_rest_is_written(rooftrace, copy, tmp_path, text):
    (item := next(copy.glob("across-*/item.json"))).write_text(text)
    done = rooftrace("export", copy, tmp_path / "all.parquet")
    assert (done.exit_code, str(item) in done.output) == (1, True)
    assert len(readers.parquet(tmp_path / "all.parquet")) == 12


@each_format
@pytest.mark.parametrize("fault", ["missing", "cut", "swapped"])
def test_damaged_footprints_leave_the_old_file(rooftrace, copy, tmp_path, kind, fault):
    file = next(copy.glob("across-*/footprints.parquet"))
    file.write_bytes(file.read_bytes()[:-20])
    if fault == "missing":
        file.unlink()
    elif fault == "swapped":
        shutil.copy(next(copy.glob("empty-*/footprints.parquet")), file)
    (target := tmp_path / f"all.{kind}").write_text("earlier")
    done = rooftrace("export", copy, target)
    assert (done.exit_code, str(file) in done.output) == (1, True)
    assert (target.read_text(), set(tmp_path.iterdir())) == ("earlier", {copy, target})


@pytest.mark.parametrize(
    ("words", "code", "said"),
    [
        ("nowhere all.parquet", 1, "no result"),
        ("copy all.shp", 2, ".gpkg"),
        ("copy s3://maps/all.gpkg", 2, "local"),
        ("copy all.fgb --bbox 1,2,3", 2, "west"),
        ("copy all.fgb --since May", 2, "2024-05-31"),
        ("copy copy/scene-igv-56851aa235149b0ac8b7a0a2/footprints.parquet", 2, "own"),
        ("copy all.gpkg", 1, "[catalog]"),
    ],
)
def test_refusals(rooftrace, copy, monkeypatch, words, code, said):
    monkeypatch.chdir(copy.parent)
    monkeypatch.setitem(sys.modules, "pyogrio", None)
    done = rooftrace("export", *words.split())
    assert (done.exit_code, said in done.output) == (code, True), done.output
    assert list(copy.parent.iterdir()) == [copy]
