"""What is painted on real ground, and which of it is labelled as a building."""

import numpy as np
import pytest

from detector.town.light import Light
from detector.town.scenery.block import Block
from detector.town.scenery.ground import Ground
from detector.training.data import scenery

SIDE = 192
DECOYS = ["rocks", "ships", "containers", "bales", "snow", "water", "sheet", "clouds"]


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


def test_only_painted_roofs_have_a_height():
    ground = lawn(lean=(0.0, 0.4))
    ground.labels[10:30, 10:30] = 1
    ground.build(np.random.default_rng(0), [Block(100, 100, 0, 40, 30, 20, 0.6, 2)])
    assert ((ground.roof_heights > 0) == (ground.labels == 2)).all()
    assert np.median(ground.roof_heights[ground.labels == 2]) == 20
