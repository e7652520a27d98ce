"""Chips, the crops cut from them, and the scenery painted on those. None of it needs torch."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest

from detector.town.light import Light
from detector.town.scenery.ground import Ground
from detector.town.scenery.trees import paint_trees
from detector.training.data import crops
from detector.training.data.chips import Treatment, darkest_side, rendered_chips
from detector.training.data.crops import Crops
from detector.training.data.cutting import CROP_PX
from detector.training.data.scenery import paint_houses
from detector.training.data.sensor import coarsened

EASTWARD = Light(shadow=np.array([1.0, 0.0]), lean=np.zeros(2), ambient=0.3)


@pytest.fixture(scope="module")
def chips():
    return [replace(chip, place="lima", treatment=Treatment()) for chip in rendered_chips(3)]


def lawn():
    shape = (CROP_PX, CROP_PX)
    return np.full(shape, 0.5, np.float32), np.zeros(shape, np.uint16), np.ones(shape, bool)


def degrees_apart(a, b):
    return abs((a - b + 180) % 360 - 180)


def test_a_seed_gives_the_same_crops(chips):
    first, again, other = (
        np.stack([crop.grey for crop in Crops(chips).batch(np.random.default_rng(seed), 24)])
        for seed in (0, 0, 1)
    )
    assert (first == again).all()
    assert (first != other).any()
    assert 0 <= first.min() < first.max() <= 1


def test_the_shadow_direction_turns_and_flips_with_the_crop(chips):
    errors = []
    for crop in Crops(chips).batch(np.random.default_rng(0), 200):
        seen = darkest_side([replace(chips[0], image=crop.grey * 255, labels=crop.labels)] * 4)
        if seen is not None and crop.shadow.any():
            x, y = crop.shadow
            errors.append(degrees_apart(seen, np.degrees(np.arctan2(x, -y))))
    assert len(errors) > 30
    assert np.median(errors) < 25


def test_two_looks_at_a_site_are_cut_at_the_same_spot(chips):
    looks = [replace(chips[0], name=year, site_name="square") for year in ("2016", "2018")]
    batch = Crops(looks).batch(np.random.default_rng(0), 12)
    pairs = [(first, second) for first, second in pairwise(batch) if second.is_second_look]
    assert pairs
    for first, second in pairs:
        assert (first.labels == second.labels).all()
        assert (first.grey != second.grey).any()


def test_a_coarse_sensor_keeps_wide_stripes_and_loses_narrow_ones():
    def contrast_left(period_px):
        stripes = np.tile(
            np.sin(np.arange(192, dtype=np.float32) * 2 * np.pi / period_px), (192, 1)
        )
        return coarsened(np.random.default_rng(0), stripes, 2.2, 0.5).std() / stripes.std()

    assert contrast_left(60) > 0.9
    assert contrast_left(5) < 0.15


@pytest.mark.parametrize("seed", range(4))
def test_painted_houses_keep_off_real_roofs_and_nodata(seed):
    grey, labels, valid = lawn()
    labels[40:90, 40:90], valid[:, 140:] = 1, False
    paint_houses(np.random.default_rng(seed), Ground(grey, labels, valid, EASTWARD))
    assert labels.max() > 1
    assert (labels[45:85, 45:85] == 1).all()
    assert not labels[~valid].any()


def test_painted_houses_throw_their_shadows_away_from_the_sun(chips):
    painted = []
    for seed in range(8):
        grey, labels, valid = lawn()
        paint_houses(np.random.default_rng(seed), Ground(grey, labels, valid, EASTWARD))
        painted.append(replace(chips[0], image=grey * 255, labels=labels))
    assert degrees_apart(darkest_side(painted), 90) < 10


def test_trees_take_a_label_whole_or_not_at_all():
    grey, planned, valid = lawn()
    planned[4::8, 4::8] = planned[5::8, 4::8] = np.arange(1, 577).reshape(24, 24)
    labels, rng = planned.copy(), np.random.default_rng(0)
    for _ in range(5):
        paint_trees(rng, Ground(grey, labels, valid, EASTWARD))
    assert set(np.bincount(labels.ravel(), minlength=577)[1:]) == {0, 2}


@pytest.mark.parametrize("seed", range(3))
def test_transplanted_buildings_throw_their_shadows_as_their_new_ground_does(chips, seed):
    rng, planted = np.random.default_rng(seed), []
    for _ in range(16):
        grey, labels, valid = lawn()
        crops._transplant(rng, chips[seed], Ground(grey, labels, valid, EASTWARD), (0.2, 1))
        planted.append(replace(chips[0], image=grey * 255, labels=labels))
    assert degrees_apart(darkest_side(planted), 90) < 25
