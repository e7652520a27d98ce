"""The default method's scores on real imagery must not fall."""

import pytest

from benchmarks.accuracy import Run


@pytest.fixture(scope="module")
def shipped(shared):
    return Run(shared / "imagery/eval")


def test_the_mean_scores(shipped):
    assert shipped.mean["f1"] >= 0.63
    assert shipped.mean["area_quality"] >= 0.60


@pytest.mark.parametrize("place", ["arkansas", "atlanta", "california", "palu", "vegas"])
def test_no_place_is_left_behind(shipped, place):
    assert shipped.places[place].f1 >= 0.50


def test_a_building_site_stays_nearly_empty(shipped):
    assert shipped.places["empty"].found <= 2


def test_confidence_is_the_chance_of_a_match(shipped):
    gaps = [abs(stated - right) for _, count, stated, right in shipped.calibration() if count >= 50]
    assert len(gaps) >= 3
    assert max(gaps) <= 0.15


def test_outlines_are_simple(shipped):
    assert shipped.median_corners() <= 8


def test_the_sun_steers(shipped, shared):
    assert Run(shared / "imagery/eval", "opposite sun").mean["f1"] <= shipped.mean["f1"] - 0.05
