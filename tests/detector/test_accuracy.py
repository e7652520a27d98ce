"""The default method's scores on real imagery must not fall.

Each floor is a little under the figure in docs/accuracy.md. Raise it when that rises.
"""

import pytest

from benchmarks.accuracy import Run


@pytest.fixture(scope="module")
def shipped(shared):
    return Run(shared / "imagery/eval")


def test_the_mean_scores(shipped):
    assert shipped.mean["f1"] >= 0.63
    assert shipped.mean["area_quality"] >= 0.6


@pytest.mark.parametrize(
    ("place", "floor"),
    {"arkansas": 0.665, "atlanta": 0.43, "california": 0.89, "palu": 0.53, "vegas": 0.57}.items(),
)
def test_each_place(shipped, place, floor):
    assert shipped.places[place].f1 >= floor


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
