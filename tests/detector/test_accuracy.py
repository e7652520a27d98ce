"""The default method's scores on real imagery must not fall.

Each floor is a little under the figure in docs/accuracy.md. Raise it when that rises.
"""

import numpy as np
import pytest

from benchmarks.accuracy import VARIANTS, Run, unscreened
from benchmarks.heights import matched_houses
from benchmarks.lone_houses import overlooked_share, searched_share
from benchmarks.screen import lost
from detector.scores import Tally
from detector.training.data.chips import SHIPPED_PLACES, load_chips, split


@pytest.fixture(scope="module")
def shipped(shared):
    return Run(shared / "imagery/eval")


def test_the_mean_scores(shipped):
    assert shipped.mean["f1"] >= 0.68
    assert shipped.mean["area_quality"] >= 0.63


@pytest.mark.parametrize(
    ("place", "floor"),
    {"arkansas": 0.71, "atlanta": 0.53, "california": 0.91, "palu": 0.54, "vegas": 0.64}.items(),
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
    assert shipped.short_edged_share("california-0") <= 0.25


def test_the_sun_steers(shipped, shared):
    misled = Run(shared / "imagery/eval", VARIANTS["opposite sun"])
    assert misled.mean["f1"] <= shipped.mean["f1"] - 0.05


@pytest.mark.parametrize("scenes", ["eval", "more-eval"])
def test_the_screen_loses_next_to_nothing(shared, shipped, scenes):
    root = shared / "imagery" / scenes
    missing, right = lost(Run(root, unscreened), shipped if scenes == "eval" else Run(root))
    assert missing <= 0.003 * right


def test_the_screen_keeps_lone_houses_and_rules_out_empty_ground(shared):
    chips = split(load_chips(shared / "imagery/train", SHIPPED_PLACES))[1]
    assert overlooked_share(chips, 200) <= 0.06
    assert searched_share(chips) <= 0.04


def test_small_and_large_buildings(shipped):
    pooled = sum(shipped.places.values(), Tally())
    assert pooled.recall_small >= 0.29
    assert pooled.recall_large >= 0.64


def test_boulders_are_not_buildings(shared):
    assert Run(shared / "imagery/more-eval/country-4").places["country"].found <= 10


@pytest.mark.parametrize("place", ["vegas", "california"])
def test_most_real_houses_get_a_likely_height(shared, place):
    heights = matched_houses(shared / "imagery", f"eval/{place}")[:, 2]
    assert np.isfinite(heights).mean() >= 0.6
    assert 2.7 <= np.nanmedian(heights) <= 6.5
