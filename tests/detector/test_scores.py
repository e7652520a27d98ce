import pytest
from shapely import box

from detector import Footprint
from detector.scores import Tally, matches, tally


def test_every_measure_on_a_scene_worked_by_arithmetic():
    truth = [box(0, 0, 10, 10), box(20, 0, 30, 10), box(40, 0, 50, 10), box(60, 0, 62, 2)]
    found = [box(0, 0, 10, 8), box(26, 0, 36, 10), box(0, 20, 10, 25), box(70, 0, 72, 2)]
    score = tally([Footprint(shape, 1) for shape in found], truth)
    assert (score.precision, score.recall, score.f1) == pytest.approx((1 / 3, 1 / 3, 1 / 3))
    assert (score.detection_percentage, score.branch_factor) == pytest.approx((2 / 3, 1 / 3))
    assert (score.area_detection, score.area_quality) == pytest.approx((120 / 300, 120 / 410))
    assert (score.area_branching, score.area_miss) == pytest.approx((110 / 120, 180 / 120))


def test_the_more_confident_of_two_takes_the_truth():
    found = [Footprint(box(0, 0, 10, 10), 0.4), Footprint(box(0, 0, 10, 7), 0.9)]
    assert matches(found, [box(0, 0, 10, 10)]).tolist() == [False, True]


def test_an_iou_of_exactly_a_half_is_no_match():
    assert tally([Footprint(box(0, 0, 10, 5), 1)], [box(0, 0, 10, 10)]).matched == 0


def test_the_least_area_is_in_square_metres():
    shed = box(0, 0, 4, 4)
    assert tally([Footprint(shed, 1)], [shed], unit_m=0.5) == Tally()


def test_counts_pool_over_scenes():
    house = box(0, 0, 10, 10)
    pooled = tally([Footprint(house, 1)], [house]) + tally([], [house]) + tally([], [])
    assert pooled.f1 == pytest.approx(2 / 3)


def test_recall_goes_by_the_size_of_the_true_building():
    truth = [box(0, 0, 5, 5), box(10, 0, 17, 8), box(20, 0, 30, 10), box(40, 0, 61, 20)]
    found = [box(10, 0, 18, 8), box(40, 0, 58, 20)]  # each is of medium size
    score = tally([Footprint(shape, 1) for shape in found], truth)
    assert (score.recall_small, score.recall_medium, score.recall_large) == (0.5, 0, 1)


def test_false_buildings_a_km2():
    pooled = Tally(stray=3, searched_area=1e6) + Tally(searched_area=5e5)
    assert pooled.false_per_km2 == 2
