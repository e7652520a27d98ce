"""Real towns amid sea, wood, cloud, haze and fill keep the score that they have alone."""

import runpy

import pytest
import rasterio.windows
import shapely

from tests.pipeline import scenes
from worker.labelled.evaluation import open_labelled

PLAIN = {
    # The aim is 0.9 here too. The sea is pasted across its houses, and those are missed.
    "whole/sea": ("palu-0", 0.82),
    "whole/bay": ("palu-6", 0.9),
    "whole/wood": ("arkansas-3", 0.9),
    "whole/cloud": ("atlanta-0", 0.9),
    "whole/haze": ("arkansas-0", 0.85),
    "forms/fill": ("atlanta-0", 0.95),
    "forms/white-collar": ("california-0", 0.95),
    "forms/palette": ("california-0", 0.95),
    "forms/saturated": ("california-0", 0.95),
    "forms/sun-reversed": ("california-0", 0.95),
    "forms/made-up-time": ("vegas-0", 0.95),
}


@pytest.fixture(scope="module")
def cases(shared, tmp_path_factory):
    folder, script = tmp_path_factory.mktemp("cases"), runpy.run_path(shared / "cases/scenes.py")
    for kind in ("whole", "forms"):
        script[kind](folder / kind)
    return folder


def f1(folder):
    with open_labelled(folder, scenes.settings()) as scene:
        return scene.score().f1


@pytest.mark.parametrize("case", PLAIN)
def test_each_case_keeps_its_plain_score(shared, cases, case):
    name, share = PLAIN[case]
    found, plain = f1(cases / f"{case}-0"), f1(shared / "imagery/eval" / name)
    print(f"{case}: F1 {found:.3f}, {found / plain:.0%} of {plain:.3f}")
    assert found >= share * plain


@pytest.mark.parametrize(
    ("case", "first_column"), [("whole/glare", 1808), ("forms/white-collar", 1024)]
)
def test_glare_and_a_collar_are_unusable_and_hold_no_building(process, cases, case, first_column):
    with rasterio.open(path := cases / f"{case}-0/pan.tif") as file:
        blank_share = 1 - first_column / file.width
        edge = shapely.Point(file.transform @ (first_column + 8, file.height / 2))
        [edge] = scenes.projected([edge], file.crs, "EPSG:4326")
    result = process(scenes.item(path), method="fused", threads=2)
    assert result.unusable_km2 / (result.unusable_km2 + result.area_km2) == pytest.approx(
        blank_share, abs=0.01
    )
    assert max(each.centroid.x for each in scenes.shapes(result)) < edge.x + 1e-4
    assert max(each["properties"]["area_m2"] for each in scenes.features(result)) < 3000


@pytest.mark.parametrize("case", ["whole/wood", "whole/bay"])
def test_cutting_the_surroundings_away_leaves_a_town_the_same(process, cases, tmp_path, case):
    with rasterio.open(path := cases / f"{case}-0/pan.tif") as file:
        window = rasterio.windows.Window(437, 441, 2351, 2347)  # a little over 300 m round the town
        placed = {"crs": file.crs, "transform": file.window_transform(window)}
        cut = scenes.write(tmp_path / "cut.tif", file.read(1, window=window), **placed)
        town = shapely.box(*file.window_bounds(((1100, 2124), (1100, 2124))))
    runs = [process(scenes.item(each), method="fused", threads=2) for each in (path, cut)]
    whole, part = ([each for each in scenes.shapes(run) if town.intersects(each)] for run in runs)
    here = f"+proj=tmerc +lon_0={town.centroid.x} +datum=WGS84"
    print(f"{case}: F1 {(agreement := scenes.agreement(part, whole, here)):.3f} of {len(whole)}")
    assert len(whole) > 40
    assert agreement >= 0.97
