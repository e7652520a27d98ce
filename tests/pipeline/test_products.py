import json
from datetime import UTC, datetime

import numpy as np
import pyarrow.parquet as pq
import pyproj
import pytest
import shapely
from affine import Affine
from PIL import Image

from detector.scan.tiling import Window
from detector.types import Footprint, Method
from tests.pipeline import scenes
from tests.pipeline.scenes import CRS, assert_finds, picture, write
from worker.common.geometry import area_m2
from worker.raster.grid import Grid
from worker.raster.placement import MapGrid
from worker.results.columns import Provenance, make_rows
from worker.results.preview import shrink_for
from worker.results.shapes import to_degrees
from worker.results.writers import features


@pytest.mark.parametrize("northing", [10_000, 7_800_000])
def test_neighbours_stay_valid_and_apart_in_degrees(northing):
    """Cells that share walls and meet in T-junctions, with slivers, needles and a courtyard."""
    rng = np.random.default_rng(1)
    starts = rng.uniform(0, 1500, (60, 2))
    lines = [shapely.LineString([start, start + rng.normal(0, 900, 2)]) for start in starts]
    cells = shapely.get_parts(shapely.polygonize([shapely.union_all(lines)]))
    courtyard = shapely.box(5000, 0, 5700, 90) - shapely.box(5010, 10, 5040, 40)
    row = [shapely.box(5000 + 35 * n, 90, 5035 + 35 * n, 110) for n in range(20)]
    needle = shapely.Polygon([(6000, 0), (6100, 0.4), (6000, 0.8)])
    polygons = np.array(
        [*cells[shapely.area(cells) > 20], courtyard, courtyard.envelope - courtyard, *row, needle]
    )
    grid = Grid(MapGrid(CRS, Affine(0.5, 0, 560_000, 0, -0.5, northing)), 7000, 2000)
    shapes = to_degrees(polygons, grid.to_lonlat)
    assert shapely.is_valid(shapes).all()
    assert set(shapely.get_type_id(shapes)) == {shapely.GeometryType.POLYGON}
    ours, theirs = shapely.STRtree(shapes).query(shapes, "intersects")
    assert (ours == theirs).all()
    assert all(
        shape.exterior.is_ccw and not any(hole.is_ccw for hole in shape.interiors)
        for shape in shapes
    )
    geodesic = [pyproj.Geod(ellps="WGS84").geometry_area_perimeter(shape)[0] for shape in shapes]
    assert area_m2(shapes) == pytest.approx(geodesic, rel=1e-3, abs=0.05)
    assert area_m2(shapes[:-1]) == pytest.approx(shapely.area(polygons[:-1]) / 4, rel=0.02)


def test_a_diagonal_wall_stays_one_wall_and_areas_are_in_square_metres(process, use_method, pan):
    roof = shapely.affinity.rotate(shapely.box(36, 50, 48, 58), 33)
    use_method(Method(find=lambda _: [Footprint(roof, 0.91)]))
    result = process()
    (feature,) = scenes.features(result)
    assert len(feature["geometry"]["coordinates"][0]) == 5
    assert feature["properties"]["area_m2"] == pytest.approx(24, abs=0.1)
    assert result.confidences == [0] * 9 + [1]


@pytest.mark.parametrize(
    ("crs", "transform"),
    [
        ("EPSG:4326", Affine(4.7e-6, 0, 180 - 200 * 4.7e-6, 0, -4.5e-6, -16.8)),
        ("EPSG:4326", Affine(4e-6, 0, -180 - 200 * 4e-6, 0, -4e-6, -16.8)),
        ("EPSG:3857", Affine(0.45, 0, 20_037_508.34 - 90, 0, -0.45, -1_900_000)),
        ("EPSG:32760", Affine(0.5, 0, 819_690, 0, -0.5, 8_140_100)),
    ],
)
def test_a_scene_across_the_antimeridian(run, tmp_path, crs, transform):
    write(tmp_path / "pan.tif", crs=crs, transform=transform)
    result = run()
    assert_finds(
        result,
        scenes.projected(scenes.true_roofs(transform), crs, "EPSG:32760"),
        crs="EPSG:32760",
        within_m=0.6,
    )
    west, _, east, _ = result.item["bbox"]
    assert 179.99 < west < 180
    assert -180 < east < -179.99
    shapes = [shapely.geometry.shape(result.item["geometry"]), *scenes.shapes(result)]
    assert sorted(shapely.get_num_geometries(shapes)) == [1, 1, 1, 2, 2]
    for part in shapely.get_parts(shapes):
        assert part.is_valid
        assert part.exterior.is_ccw
        assert 179.99 < abs(part.bounds[0]) <= 180
        assert part.bounds[2] - part.bounds[0] < 0.01
    assert all(100 < each["properties"]["area_m2"] < 700 for each in scenes.features(result))


def test_the_least_area_is_in_square_metres_on_a_grid_of_degrees(process, use_method, tmp_path):
    walls = (
        np.random.default_rng(0).integers(200, 900, (25, 25), np.uint16).repeat(8, 0).repeat(8, 1)
    )
    write(
        tmp_path / "pan.tif", walls, crs="EPSG:4326", transform=Affine(4.5e-6, 0, 30, 0, -4.5e-6, 0)
    )
    sheds = [
        Footprint(shapely.box(50, 50, 54, 54), 0.9),
        Footprint(shapely.box(90, 90, 95, 95), 0.9),
    ]
    use_method(Method(find=lambda _: sheds))
    (kept,) = scenes.features(process())
    assert kept["properties"]["area_m2"] == pytest.approx(6.2, abs=0.05)


def test_no_building_is_cut_doubled_or_dropped_by_tiles(run, tmp_path):
    corners = [(left, top) for left in range(20, 1100, 90) for top in range(20, 1100, 90)]
    roofs = [(left, top, left + 50, top + 40) for left, top in corners if not 450 < top < 600]
    roofs += [(230, 480, 830, 600), (1085, 1085, 1101, 1101)]
    write(tmp_path / "pan.tif", picture(1101, roofs))
    results = [run(tile_px=256, threads=threads, force=True) for threads in (1, 3)]
    assert_finds(results[1], scenes.true_roofs(roofs=roofs))
    assert results[0].item["assets"] == results[1].item["assets"]


def test_geoparquet_holds_what_geojson_does(run, tmp_path, monkeypatch):
    write(tmp_path / "pan.tif", picture(480))
    monkeypatch.setattr("worker.results.writers._GROUP_ROWS", 2)
    monkeypatch.setattr("worker.pipeline.assemble._BATCH_ROWS", 2)
    result = run(tile_px=256)
    file = pq.ParquetFile(result.item["assets"]["geoparquet"]["href"])
    assert file.num_row_groups > 1
    for row, feature in zip(file.read().to_pylist(), scenes.features(result), strict=True):
        shape = shapely.from_wkb(row.pop("geometry"))
        assert shape.equals_exact(shapely.geometry.shape(feature["geometry"]), 0)
        assert tuple(row.pop("bbox").values()) == shape.bounds
        assert row | {"datetime": f"{row['datetime']:%FT%TZ}"} == feature["properties"]
    geo = json.loads(file.metadata.metadata[b"geo"])
    assert geo["columns"][geo["primary_column"]]["encoding"] == "WKB"


def test_the_preview_shows_outlines_on_the_scene(run, tmp_path, monkeypatch):
    monkeypatch.setattr("worker.results.preview._LONGEST_SIDE_PX", 150)
    image = picture()
    image[360:, :90] = 0
    image[:30, 300:] = 1
    write(tmp_path / "pan.tif", image, nodata=1)
    asset = run(tile_px=256).item["assets"]["preview"]
    rgba = np.array(Image.open(asset["href"]).convert("RGBA")).astype(int)
    assert list(rgba.shape[:2]) == asset["proj:shape"] == [134, 134]
    assert asset["proj:transform"] == [1.5, 0, 660_000, 0, -1.5, 4_000_000]
    rows, columns = np.indices((134, 134))
    assert np.array_equal(rgba[..., 3] == 0, (rows < 10) & (columns >= 100))
    is_tinted = (rgba[..., 1] - rgba[..., 2]) > 40
    assert np.array_equal(is_tinted, (rows >= 120) & (columns < 30))
    assert rgba[66, 68, :3].min() > 220
    assert rgba[40, 100, :3].max() < 60
    assert (rgba[66, 59:61, 0] - rgba[66, 59:61, 1]).max() > 200


def test_a_huge_scene_has_a_small_preview():
    scene = Window(0, 0, 55_000, 55_000)
    assert scene.shrunk(shrink_for(scene)).shape == (1572, 1572)


def test_text_with_separators_stays_in_its_own_feature():
    ids = ["a\nb", '", "', "\\n", "\u2028"]
    origin = Provenance(
        source_id="two\nlines", result_id="r", taken=datetime(2020, 1, 1, tzinfo=UTC)
    )
    measured = {"id": ids, "confidence": [1] * 4, "area_m2": [9] * 4, "height_m": [None, 3] * 2}
    rows = make_rows(origin, shapely.box(np.arange(4), 0, 5, 1), measured)
    read = [json.loads(text)["properties"] for text in features(rows)]
    assert [each["id"] for each in read] == ids
    assert [each["height_m"] for each in read] == measured["height_m"]
    assert {each["source_id"] for each in read} == {"two\nlines"}
