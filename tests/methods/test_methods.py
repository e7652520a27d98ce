"""The three methods whole: their papers' figures on rendered towns, and what all must keep to."""

import sys
from collections import defaultdict
from contextlib import suppress
from itertools import combinations

import numpy as np
import pytest
import shapely
from numba.core.caching import NullCache
from numba.core.dispatcher import Dispatcher

from benchmarks.reference import towns
from detector import METHODS, detect
from detector.arrays import ArrayPixels
from detector.jit import kernel
from detector.scan import scan
from detector.scan.picture import Picture
from detector.scan.search import Search
from detector.scores import Tally
from detector.town import render
from detector.types import Sun
from tests.methods.pictures import block, tile_of
from worker.common.errors import SkipError
from worker.labelled import evaluation
from worker.pipeline import warm_up
from worker.settings import load_settings

every_method = pytest.mark.parametrize("name", ["igv", "dmp", "hough"])
every_street_and_sun = pytest.mark.parametrize(("streets", "sun"), towns.STREETS_AND_SUNS, ids=str)
SUN = Sun(azimuth=135, elevation=40)


@pytest.fixture(scope="module")
def town():
    return render(7, size_px=384, sun=SUN, street_azimuth=30, building_m=towns.HALLS_M)


@pytest.mark.slow
@pytest.mark.parametrize("sun", towns.EIGHT_SUNS, ids=str)
def test_igv_matches_its_paper_and_takes_no_car_park(sun):
    total = Tally()
    for town in towns.even_towns(sun):
        found = towns.find("igv", town, sun)
        total += towns.score(found, town)
        car_parks = shapely.union_all(town.car_parks)
        assert not any(each.polygon.intersects(car_parks) for each in found)
    assert total.detection_percentage >= 0.8425
    assert total.branch_factor <= 0.088
    assert total.f1 >= 0.85


def test_igv_without_a_sun_can_no_longer_tell_a_car_park():
    town = next(towns.even_towns(towns.EIGHT_SUNS[6]))
    found = METHODS["igv"].find(tile_of(town.image, None))
    assert towns.score(found, town).detection_percentage >= 0.8425
    assert any(each.polygon.intersects(shapely.union_all(town.car_parks)) for each in found)


@pytest.mark.slow
@every_street_and_sun
def test_dmp_matches_its_paper(streets, sun):
    town = towns.mixed_town(streets, sun)
    total = towns.score(towns.find("dmp", town, sun), town)
    assert total.area_detection >= 0.727
    assert total.area_quality >= 0.588


@every_street_and_sun
def test_hough_finds_four_in_five_above_its_limits(streets, sun):
    town = towns.mixed_town(streets, sun, towns.HALLS_M)
    total = towns.score(towns.find("hough", town, sun), town, least_m2=300)
    assert total.recall >= 0.8
    assert total.precision >= 0.8


def test_dmp_holds_its_scores_on_the_real_places_with_a_sun(shared):
    places, settings = defaultdict(Tally), load_settings(method="dmp")
    for folder in evaluation.scene_folders(shared / "imagery/eval"):
        with suppress(SkipError), evaluation.open_labelled(folder, settings) as scene:
            places[evaluation.place_of(folder)] += scene.score()
    assert places.keys() == {"arkansas", "atlanta", "california", "empty", "palu", "vegas"}
    del places["palu"]  # it states no sun
    assert evaluation.mean_scores(places)["f1"] >= 0.15
    assert evaluation.mean_scores(places)["area_quality"] >= 0.25


@pytest.mark.parametrize("name", ["dmp", "hough"])
def test_a_method_that_needs_the_sun_says_so(name, town):
    assert METHODS[name].needs_sun
    with pytest.raises(ValueError, match="sun"):
        METHODS[name].find(tile_of(town.image, None))


@every_method
def test_the_opposite_sun_finds_few_large_roofs(name, town):
    opposite = Sun(azimuth=SUN.shadow_azimuth, elevation=40)
    right, wrong = (towns.score(towns.find(name, town, sun), town) for sun in (SUN, opposite))
    assert wrong.matched < right.matched / 2


@every_method
def test_footprints_are_valid_and_apart_and_each_step_is_shown(name, town):
    steps = {}
    picture = Picture(ArrayPixels.of(town.image))
    found = scan(Search(picture=picture, method=METHODS[name], sun=SUN, show=steps.__setitem__))
    assert len(found) >= 3
    assert all(each.polygon.is_valid and 0 < each.confidence <= 1 for each in found)
    assert all((a.polygon & b.polygon).area < 1e-6 for a, b in combinations(found, 2))
    assert {"shadows", "buildings"} < steps.keys()
    assert all(picture.ndim == 2 for picture in steps.values())


@every_method
def test_nodata_is_never_a_building_even_in_the_shape_of_a_roof(name, town):
    roof = max((each.polygon for each in town.buildings), key=lambda polygon: polygon.area)
    ys, xs = np.indices(town.image.shape) + 0.5
    blank = shapely.union_all([roof.buffer(1), shapely.box(0, 0, 130, 384)])
    found = METHODS[name].find(tile_of(town.image, 315, ~shapely.contains_xy(blank, xs, ys)))
    assert found
    assert all((each.polygon & blank).area < 0.05 * each.polygon.area for each in found)


@every_method
@pytest.mark.parametrize("shape", [(1, 1), (2, 300), (300, 3), (64, 64)])
def test_flat_thin_and_empty_tiles_hold_nothing(name, shape):
    flat = np.full(shape, 500)
    noise = np.random.default_rng(0).integers(0, 2048, shape)
    assert detect(flat, pixel_m=0.5, method=name, sun=SUN) == []
    assert METHODS[name].find(tile_of(noise, 315, block(shape, (0, 0), (0, 0)))) == []
    assert detect(noise[:, :3], pixel_m=0.5, method=name, sun=SUN) == []


@every_method
def test_kernels_free_the_gil_are_kept_on_disk_and_are_all_ready_after_warm_up(name, town):
    warm_up(load_settings(method=name))
    modules = [module for key, module in sys.modules.items() if key.startswith("detector.")]
    kernels = {
        each for module in modules for each in vars(module).values() if isinstance(each, Dispatcher)
    }
    assert all(each.targetoptions["nogil"] for each in kernels)
    assert not any(isinstance(each._cache, NullCache) for each in kernels)
    ready = {each: len(each.signatures) for each in kernels}
    towns.find(name, town, SUN)
    assert {each: len(each.signatures) for each in kernels} == ready


def test_a_kernel_with_nowhere_to_be_kept_still_runs():
    # With no source file numba finds no place for its cache, as on a read-only file system.
    double = kernel(eval("lambda number: 2 * number"))
    assert isinstance(double._cache, NullCache)
    assert double(21) == 42
