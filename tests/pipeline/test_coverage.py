"""Results say where they looked, and which footprints may be only pieces."""

import json
import shutil
from pathlib import Path

import numpy as np
import pyproj
import pytest
import shapely
from affine import Affine
from shapely.geometry import shape

from detector.scan.tiling import CELL_PX, Window
from tests.catalog import outputs
from tests.pipeline import scenes
from tests.pipeline.scenes import CRS, ROOFS, TRANSFORM, picture, write
from worker.common.errors import InvalidInputError
from worker.results.coverage import TraceLimits, read_coverage, trace
from worker.results.footprints import read_table
from worker.results.stored import read_result
from worker.storage import Output

SAMPLES = Path(outputs.__file__).with_name("samples")


def in_pixels(ground):
    to_map = pyproj.Transformer.from_crs(4326, CRS, always_xy=True).transform
    return shapely.transform(ground, lambda at: np.transpose(~TRANSFORM @ to_map(*at.T)))


def stored(folder):
    return read_result(Output(str(folder)), "item.json", 0)


def folder_of(report):
    return Path(report.item["assets"]["coverage"]["href"]).parent


def ground_of(folder):
    coverage = read_coverage(stored(folder))
    return in_pixels(coverage.searched), in_pixels(coverage.unusable)


def assert_close(found, expected, pixels=3):
    assert found.symmetric_difference(expected).buffer(-pixels).is_empty


def flags(report):
    """By the left side of each roof."""
    return {
        round(in_pixels(shape(each["geometry"])).bounds[0]): each["properties"]["cut_by_edge"]
        for each in scenes.features(report)
    }


@pytest.fixture
def mixed(tmp_path):
    """A wedge of nodata, a strip of fill and a cloud, with what is searched and what is not."""
    image, (rows, columns) = picture(1000), np.indices((1000, 1000))
    image[500:, 500:940] = 1900 + image[500:, 500:940] // 20
    image[:, 940:] = 65535
    write(tmp_path / "pan.tif", image, mask=rows - columns < 600)
    unusable = shapely.box(500, 500, 1000, 1000) | shapely.box(940, 0, 1000, 1000)
    nodata = shapely.Polygon([(0, 600), (400, 1000), (0, 1000)])
    return shapely.box(0, 0, 1000, 1000) - unusable - nodata, unusable


def test_cloud_and_fill_are_unusable_and_nodata_is_neither(run, use_method, mixed, validate):
    use_method(scenes.Method(find=lambda _: []))
    report = run(tile_px=256)
    validate(json.loads((folder_of(report) / "coverage.geojson").read_text()), "coverage.json")
    searched, unusable = ground_of(folder_of(report))
    assert_close(searched, mixed[0], pixels=CELL_PX)
    assert_close(unusable, mixed[1], pixels=CELL_PX)
    assert (searched & unusable).area < 1
    areas = [each.area * 0.25e-6 for each in (searched, unusable)]
    assert areas == pytest.approx([report.area_km2, report.unusable_km2], rel=0.02)


def test_the_size_of_a_part_does_not_change_the_coverage(run, use_method, mixed, monkeypatch):
    use_method(scenes.Method(find=lambda _: []))
    files = set()
    for tiles in (1, 3):
        monkeypatch.setattr("worker.pipeline.plan.PART_TILES", tiles)
        files.add((folder_of(run(tile_px=256, force=True)) / "coverage.geojson").read_text())
    assert len(files) == 1


def test_a_roof_is_marked_at_the_scenes_edge_at_nodata_and_at_fill(run, tmp_path):
    cut = [(0, 200, 30, 240), (100, 270, 140, 330), (350, 100, 390, 140)]
    image, (rows, columns) = (
        picture(roofs=[*ROOFS[:3], *cut, (250, 12, 290, 50)]),
        np.indices((400, 400)),
    )
    image[:, 380:] = 65535
    write(tmp_path / "pan.tif", image, mask=rows < 270 + columns / 4)
    whole = dict.fromkeys((40, 150, 180, 250), False)
    assert flags(run(tile_px=256)) == whole | dict.fromkeys((0, 100, 350), True)


def test_a_roof_is_marked_at_a_cloud_but_not_for_looking_like_one(run, use_method, tmp_path):
    roofs = [(101, 101, 398, 398), (680, 800, 716, 840), (600, 800, 640, 840)]
    image = picture(1200, roofs=roofs[1:])
    for white in (np.s_[704:, 704:], np.s_[100:400, 100:400]):
        image[white] = 1900 + image[white] // 20
    write(tmp_path / "pan.tif", image)
    found = [scenes.Footprint(shapely.box(*roof), 0.9) for roof in roofs]
    use_method(scenes.Method(find=lambda _: found, tile_px=2048))
    assert flags(run()) == {101: False, 680: True, 600: False}


def test_an_area_of_interest_limits_the_coverage_and_cuts_no_roof(run, pan):
    to_degrees = pyproj.Transformer.from_crs(CRS, 4326, always_xy=True).transform
    wanted = shapely.box(20, 20, 200, 200)
    area = shapely.transform(wanted, lambda at: np.transpose(to_degrees(*TRANSFORM @ at.T)))
    report = run(area_of_interest=shapely.to_geojson(area))
    assert_close(ground_of(folder_of(report))[0], wanted)
    assert flags(report) == dict.fromkeys((40, 150, 180), False)


def test_coverage_is_cut_at_the_antimeridian(run, tmp_path):
    write(tmp_path / "pan.tif", crs="EPSG:4326", transform=outputs.ACROSS)
    result = stored(folder_of(run(scenes.item(bbox=None))))
    searched = read_coverage(result).searched
    assert len(searched.geoms) == 2
    assert (searched ^ result.outline).area < 0.03 * searched.area


def test_a_scene_with_no_valid_pixel_has_no_coverage(run, tmp_path):
    write(tmp_path / "pan.tif", picture() * 0, nodata=0)
    assert [each.is_empty for each in ground_of(folder_of(run()))] == [True, True]


def test_a_resampled_scene_is_covered_to_its_own_slanting_edge(run, tmp_path):
    write(tmp_path / "pan.tif", transform=TRANSFORM @ Affine.rotation(20))
    report = run()
    true = shapely.affinity.rotate(shapely.box(0, 0, 400, 400), 20, (0, 0))
    assert_close(ground_of(folder_of(report))[0], true)
    assert shapely.get_num_coordinates(ground_of(folder_of(report))[0]) < 30


@pytest.mark.parametrize(("share", "searched"), [(0.02, 0), (0.5, 0), (0.99, 1)])
def test_any_mask_gives_a_valid_outline_of_bounded_size(share, searched):
    mask = np.random.default_rng(0).random((301, 203)) < share
    limits = TraceLimits(cell_px=1, most_corners=6000, most_rings=40)
    for outline, expected in (
        (trace(mask, Window(7, 9, 210, 310), limits, is_searched=True), searched),
        (trace(~mask, Window(7, 9, 210, 310), limits, is_searched=False), 1 - searched),
    ):
        assert outline.is_valid
        assert len(shapely.get_rings(shapely.get_parts(outline))) <= 40
        assert outline.area / mask.size == pytest.approx(expected, abs=0.1)


def test_a_result_without_the_asset_is_read_from_its_preview(run, use_method, mixed):
    use_method(scenes.Method(find=lambda _: []))
    report = run()
    folder = folder_of(report)
    del report.item["assets"]["coverage"]
    (folder / "item.json").write_text(json.dumps(report.item))
    (folder / "coverage.geojson").unlink()
    for found, expected in zip(ground_of(folder), mixed, strict=True):
        assert_close(found, expected, pixels=CELL_PX)


@pytest.mark.parametrize(
    ("sample", "is_known"), [(outputs.VERSION_1, False), (SAMPLES / "1.1.0", True)]
)
def test_an_earlier_release_says_what_it_does_not_know(sample, is_known):
    result = stored(sample)
    coverage = read_coverage(result)
    assert (coverage.searched ^ result.outline).area < 0.01 * result.outline.area
    assert (coverage.unusable.is_empty, coverage.knows_unusable) == (True, is_known)
    assert read_table(result)["cut_by_edge"].to_pylist() == [None] * 4


def test_the_stored_sample_opens(run, pan, validate):
    folder = folder_of(run())
    validate(json.loads((SAMPLES / "coverage-1.geojson").read_text()), "coverage.json")
    shutil.copy(SAMPLES / "coverage-1.geojson", folder / "coverage.geojson")
    assert [each.area for each in ground_of(folder)] == pytest.approx([651_376, 268_625], abs=1)


@pytest.mark.parametrize("text", ["", "[]", '{"features": [{"properties": {"state": 1}}]}'])
def test_a_damaged_file_is_named(run, pan, text):
    folder = folder_of(run())
    (folder / "coverage.geojson").write_text(text)
    with pytest.raises(InvalidInputError, match=r"the coverage of scene-.* is damaged"):
        read_coverage(stored(folder))
