"""Each way in which a scene could lie in the wrong place: it is right to a metre, or it warns."""

import os
import subprocess
import sys

import numpy as np
import pyproj
import pytest
from affine import Affine

from tests.deliveries.orders import BASE_M, DEGREES, MAXAR, RPCS, UNPLACED, airbus, maxar
from tests.pipeline import scenes
from tests.pipeline.scenes import CRS, TRANSFORM, assert_finds, item, write
from worker.common.errors import InvalidInputError
from worker.raster.terrain import geoid_heights

HILL_M = BASE_M + 80
GEOID_M = -28.0
"""EGM96 at the scene, from PROJ."""
ON_BASE, ON_HILL = (
    scenes.projected(scenes.true_roofs(DEGREES @ Affine.translation(shift, 0)), "EPSG:4326", CRS)
    for shift in (0, -40)
)
ORTHO_READY = {"crs": "EPSG:4326", "transform": DEGREES}
LOCAL = 'LOCAL_CS["site",UNIT["metre",1]]'


@pytest.fixture
def dem(tmp_path):
    def flat(height=HILL_M, crs="EPSG:4979", **options):
        cells = DEGREES @ Affine.translation(-400, -400) @ Affine.scale(60)
        heights = np.full((20, 20), height, "float32")
        return str(write(tmp_path / "dem.tif", heights, crs=crs, transform=cells, **options))

    return flat


@pytest.mark.parametrize(
    ("vendor", "how"),
    [
        (maxar, {"level": "ortho_ready"}),
        (maxar, {"level": "ortho_ready", "split": 2, "files": ("XML",)}),
        (maxar, {"level": "ortho_ready", "split": 2, "files": ("IMD", "RPB")}),
        (maxar, {"level": "sensor", "split": 2}),
        (airbus, {"level": "PROJECTED", "mission": "PNEO", "split": 2}),
        (airbus, {"level": "SENSOR", "mission": "PNEO"}),
        (airbus, {"level": "SENSOR", "split": 2}),
        (airbus, {"level": "SENSOR", "crs": CRS, "transform": TRANSFORM}),  # a rough grid
    ],
)
def test_a_product_with_rpcs_is_rectified_on_a_dem_or_warns(detect, dem, tmp_path, vendor, how):
    order = vendor(tmp_path / "order", **how)
    result = detect(order, dem=dem())
    assert_finds(result, ON_HILL, within_m=0.6)
    assert result.warnings == []
    assert detect(order).warnings == ["constant_terrain_height"]


@pytest.mark.parametrize("where", ["tags", "RPB", "XML"])
def test_an_items_raster_is_known_for_ortho_ready_by_its_rpcs(run, dem, tmp_path, where):
    href = "pan.tif" if where == "tags" else f"{MAXAR}.TIF"
    if where == "tags":
        write(tmp_path / href, rpcs=RPCS, **ORTHO_READY)
    else:
        maxar(tmp_path, level="ortho_ready", files=(where,))
    flat = run(item(href))
    assert_finds(flat, ON_BASE, within_m=1)
    assert flat.warnings == ["constant_terrain_height"]
    assert_finds(run(item(href), dem=dem()), ON_HILL, within_m=1)
    assert_finds(run(item(href), terrain_height_m=HILL_M), ON_HILL, within_m=1)


def test_a_hill_within_an_ortho_ready_scene_is_rectified(run, tmp_path):
    """The scene's rim lies at the base height, and on the very grid that is searched."""
    transform, roofs = Affine(0.5, 0, 500_000, 0, -0.5, 4_000_000), [(180, 180, 230, 220)]
    lons, lats = pyproj.Proj(CRS)([500_000, 500_200], [4_000_000, 3_999_800], inverse=True)
    degrees = Affine(np.diff(lons)[0] / 400, 0, lons[0], 0, np.diff(lats)[0] / 400, lats[0])
    rpcs = scenes.camera(degrees, (400, 400), height=BASE_M, columns_per_metre=0.5)["rpcs"]
    write(tmp_path / "pan.tif", scenes.picture(roofs=roofs), transform=transform, rpcs=rpcs)
    names = set()
    for rise in (0, 20):
        heights = np.full((30, 30), BASE_M, "float32")
        heights[11:19, 11:19] += rise
        cells = degrees @ Affine.translation(-100, -100) @ Affine.scale(20)
        dem = write(tmp_path / "dem.tif", heights, crs="EPSG:4979", transform=cells)
        result = run(dem=str(dem))
        moved = transform @ Affine.translation(-rise / 2, 0)
        assert_finds(result, scenes.true_roofs(moved, roofs), within_m=1)
        names.add(result.item["id"])
    assert len(names) == 2


def test_a_true_ortho_is_not_rectified_twice(run, detect, dem, tmp_path):
    raw = scenes.camera(DEGREES @ Affine.scale(1.1), (400, 400), columns_per_metre=0.5)["rpcs"]
    write(tmp_path / "pan.tif", rpcs=raw, **ORTHO_READY)
    order = maxar(tmp_path / "order", rpcs=RPCS, **ORTHO_READY)
    for result in (run(dem=dem()), detect(order, dem=dem())):
        assert_finds(result, ON_BASE, within_m=1)
        assert result.warnings == []


def test_what_cannot_be_rectified_warns_even_with_a_dem(run, detect, dem, tmp_path):
    standard = maxar(tmp_path / "standard", level="coarse_ortho")
    assert detect(standard, dem=dem()).warnings == ["coarse_terrain_height"]
    no_rpcs = maxar(tmp_path / "order", level="ortho_ready", files=("IMD",))
    assert detect(no_rpcs, dem=dem()).warnings == ["constant_terrain_height"]
    assert run(item(no_rpcs / f"{MAXAR}.TIF"), dem=dem()).warnings == ["constant_terrain_height"]


def test_tiles_whose_offsets_are_unknown_are_not_laid_on_each_other(rooftrace, tmp_path):
    order = maxar(tmp_path / "order", level="sensor", split=2, files=("IMD", "RPB"))
    assert "(no_georeference)" in rooftrace("detect", order).said


@pytest.mark.parametrize(
    ("crs", "options", "height", "setting", "warnings"),
    [
        ("EPSG:4326+5773", {}, HILL_M - GEOID_M, None, []),
        ("EPSG:4326+3855", {"geotiff_version": "1.0"}, HILL_M - GEOID_M, "ellipsoid", []),
        ("EPSG:4326+6360", {}, (HILL_M - GEOID_M) * 3937 / 1200, None, []),
        ("EPSG:4979", {}, HILL_M, "geoid", []),
        ("EPSG:4326", {}, HILL_M - GEOID_M, "geoid", []),
        ("EPSG:4326", {}, HILL_M, "ellipsoid", []),
        ("EPSG:4326", {}, HILL_M, None, ["dem_datum_unknown"]),
    ],
)
def test_a_dems_heights_are_brought_to_the_ellipsoid(
    run, dem, tmp_path, no_network, crs, options, height, setting, warnings
):
    write(tmp_path / "pan.tif", rpcs=RPCS, **UNPLACED)
    result = run(dem=dem(height, crs, **options), dem_heights=setting)
    assert_finds(result, ON_HILL, within_m=1)
    assert result.warnings == warnings


def test_the_geoid_agrees_with_ngas_test_points():
    lats = np.array([38.628155, -14.621217, 46.874319, -23.617446, 38.625473, -0.466744])
    lons = np.array([269.779155, 305.021114, 102.448729, 133.874712, 359.9995, 0.0023])
    theirs = [-31.628, -2.969, -43.575, 15.871, 50.066, 17.329]
    assert geoid_heights(lons, lats) == pytest.approx(theirs, abs=0.15)
    east, west = geoid_heights(np.array([179.999, -179.999]), np.array([-17, -17]))
    assert east == pytest.approx(west, abs=0.01)


def test_proj_stays_off_the_network_whatever_the_environment_says(dead_url):
    code = (
        "import pyproj, worker.raster.placement; from concurrent.futures import ThreadPoolExecutor;"
        "ask = pyproj.network.is_network_enabled;"
        "print(ask(), ThreadPoolExecutor().submit(ask).result())"
    )
    env = os.environ | {"PROJ_NETWORK": "ON", "PROJ_NETWORK_ENDPOINT": dead_url}
    assert subprocess.check_output([sys.executable, "-c", code], env=env).split() == [b"False"] * 2


def test_the_view_comes_from_the_rpcs_where_the_item_has_none(run, tmp_path):
    write(tmp_path / "pan.tif", rpcs=RPCS, **UNPLACED)
    # Each metre of height moves a roof east by half a column of 0.495 m.
    stated = run().item["properties"]
    assert stated["view:azimuth"] == pytest.approx(90, abs=0.1)
    assert stated["view:incidence_angle"] == pytest.approx(13.9, abs=0.1)
    own = item(properties={"view:azimuth": 10, "view:incidence_angle": 20})
    assert run(own, view_azimuth="from_satellite").item["properties"]["view:azimuth"] == 10
    write(tmp_path / "pan.tif", **scenes.camera(DEGREES, (400, 400)))
    assert "view:azimuth" not in run().item["properties"]


@pytest.mark.parametrize("flavour", ["WKT1_ESRI", "WKT1_GDAL", "WKT2_2019"])
@pytest.mark.parametrize("own", [UNPLACED, {"crs": None}, {"crs": LOCAL}, {"crs": "EPSG:4326"}])
def test_a_prj_file_is_read(run, tmp_path, flavour, own):
    write(tmp_path / "pan.tif", **own)
    (tmp_path / "pan.tfw").write_text("0.5\n0\n0\n-0.5\n660000.25\n3999999.75\n")
    (tmp_path / "pan.prj").write_text(pyproj.CRS(CRS).to_wkt(flavour))
    assert_finds(run())


def test_a_prj_file_names_no_other_file(run, tmp_path):
    write(tmp_path / "pan.tif", crs=None)
    extension = f',EXTENSION["PROJ4","+proj=utm +zone=11 +nadgrids=@{tmp_path}/shift.gsb"]]'
    (tmp_path / "pan.prj").write_text(pyproj.CRS(CRS).to_wkt("WKT1_GDAL")[:-1] + extension)
    with pytest.raises(InvalidInputError, match="no CRS"):
        run()


@pytest.mark.parametrize("own", [None, LOCAL, "EPSG:4326"])
def test_the_item_or_the_flag_supplies_a_crs(run, detect, rooftrace, tmp_path, own):
    write(tmp_path / "pan.tif", crs=own)
    assert "`detect --crs` can supply" in rooftrace("detect", "pan.tif").said
    assert_finds(run(item(properties={"proj:code": CRS})))
    assert_finds(detect("pan.tif", "--crs", CRS))


def test_a_crs_that_can_be_placed_stands(run, pan):
    assert_finds(run(item(properties={"proj:code": "EPSG:32612"})))


def test_how_a_crs_may_be_written(detect, rooftrace, tmp_path):
    write(tmp_path / "pan.tif", crs=None)
    for crs in ("32611", "+proj=utm +zone=11 +datum=WGS84"):
        assert_finds(detect("pan.tif", "--crs", crs))
    assert_finds(detect("pan.tif", "--crs", "ESRI:102003"), crs="ESRI:102003", within_m=0.6)
    for crs in ("UTM-ish", "EPSG:5773", LOCAL):
        assert rooftrace("detect", "pan.tif", "--crs", crs).code == 2
