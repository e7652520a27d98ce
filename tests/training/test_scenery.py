"""What is painted on real ground, and which of it is labelled as a building."""

import cv2
import numpy as np
import pytest

from detector.town.light import Light
from detector.town.scenery.block import Block
from detector.town.scenery.ground import Ground
from detector.town.scenery.ruins import wreck
from detector.training.data import scenery

SIDE = 192
DECOYS = [
    "rocks",
    "ships",
    "containers",
    "aircraft",
    "motorway",
    "bales",
    "snow",
    "water",
    "sheet",
    "clouds",
]


def lawn(lean=(0.0, 0.0)):
    light = Light(shadow=np.array([1.0, 0.0]), lean=np.array(lean), ambient=0.3)
    grey = np.full((SIDE, SIDE), 0.5, np.float32)
    return Ground(grey, np.zeros(grey.shape, np.uint16), grey > 0, light)


@pytest.mark.parametrize("kind", DECOYS)
def test_a_decoy_shows_and_is_no_building(kind):
    ground, rng = lawn(), np.random.default_rng(0)
    for _ in range(3):
        getattr(scenery, f"paint_{kind}")(rng, ground)
    assert np.ptp(ground.grey) > 0.1 or abs(ground.grey.mean() - 0.5) > 0.1
    assert not ground.labels.any()


def test_a_tower_is_labelled_by_its_roof_and_shows_its_wall():
    ground = lawn(lean=(0, -0.5))
    tower = Block(x=60, y=120, turn=0, length=30, width=30, eaves=80, tone=0.9, number=1)
    heights = ground.build(np.random.default_rng(0), [tower])
    rows, columns = np.nonzero(ground.labels)
    assert (rows.mean() + 0.5, columns.mean() + 0.5) == pytest.approx((80, 60), abs=0.6)
    assert heights[80, 60] == 80
    assert heights[115, 60] == pytest.approx(40, abs=2)
    assert np.flatnonzero(ground.grey[120, 80:] < 0.35).max() + 80 == pytest.approx(154, abs=1)


def test_the_parts_of_a_large_building_share_its_number():
    for seed in range(12):
        ground, rng = lawn(), np.random.default_rng(seed)
        scenery.paint_large(rng, ground)
        sizes = np.bincount(ground.labels.ravel())[1:]
        assert 1 <= len(sizes) <= 3
        assert sizes[0] > 300


def test_a_wall_between_two_levels_does_not_cut_a_roof_in_two():
    ground = lawn(lean=(0, -0.5))
    hall = Block(x=96, y=96, turn=0, length=80, width=80, eaves=10, tone=0.6, number=1)
    ground.build(np.random.default_rng(0), [hall, hall._replace(length=70, width=20, eaves=30)])
    assert cv2.connectedComponents((ground.labels == 0).view(np.uint8))[0] == 2


@pytest.mark.parametrize("seed", range(6))
def test_a_wrecked_house_loses_its_roof_shadow_and_label_and_its_neighbour_keeps_them(seed):
    ground, rng = lawn(), np.random.default_rng(seed)
    for number, rows in ((1, np.s_[30:60]), (2, np.s_[130:160])):
        ground.grey[rows, 60:90], ground.grey[rows, 90:94], ground.labels[rows, 60:90] = (
            2,
            0,
            number,
        )
    wreck(rng, ground, [1])
    assert np.unique(ground.labels).tolist() == [0, 2]
    assert ground.grey[30:60, 60:90].mean() < 1.3
    assert ground.grey[30:60, 90:94].mean() > 0.1
    assert ground.grey[130:160, 60:90] == pytest.approx(2)


def test_only_painted_roofs_have_a_height():
    ground = lawn(lean=(0.0, 0.4))
    ground.labels[10:30, 10:30] = 1
    ground.build(np.random.default_rng(0), [Block(100, 100, 0, 40, 30, 20, 0.6, 2)])
    assert ((ground.roof_heights > 0) == (ground.labels == 2)).all()
    assert np.median(ground.roof_heights[ground.labels == 2]) == 20
