"""What the network is taught, from a crop's labels."""

import numpy as np

from detector.town.light import Light
from detector.training.data.targets import aligned, relief_targets, targets


def labelled(*boxes):
    labels = np.zeros((64, 64), np.uint16)
    for number, box in enumerate(boxes, start=1):
        labels[box] = number
    return labels


def test_roofs_that_touch_have_cores_apart_and_a_heavy_seam():
    roof, core, weight = targets(labelled(np.s_[10:50, 2:32], np.s_[10:50, 32:62]))[:, 30]
    assert roof[2:62].all()
    assert np.flatnonzero(core).tolist() == [*range(3, 30), *range(34, 61)]
    assert (weight[15], weight[31], weight[32]) == (1, 3, 3)


def test_a_pixel_of_a_shed_weighs_more_than_one_of_a_house():
    weight = targets(labelled(np.s_[2:32, 2:32], np.s_[50:56, 50:56]))[2]
    assert weight[53, 53] > 10 * weight[15, 15]


def test_a_shed_weighs_less_where_the_pixels_are_too_coarse_to_show_it():
    shed = labelled(np.s_[50:56, 50:56])
    assert targets(shed, sensor_m=2.2)[2, 53, 53] < 2


def test_unknown_ground_teaches_nothing():
    unknown = labelled(np.s_[:10]) > 0
    weight = targets(labelled(np.s_[20:50, 20:50]), unknown=unknown)[2]
    assert ((weight == 0) == unknown).all()


def test_a_label_slides_onto_the_roof_beneath_it():
    roof = labelled(np.s_[20:36, 20:40])
    off = np.roll(roof, (2, -2), axis=(0, 1))
    assert (aligned(off, roof.astype(np.float32), 3) == roof).all()


def test_a_label_stays_without_slack_or_without_a_roof_to_slide_to():
    labels = labelled(np.s_[20:36, 20:40])
    roofs = np.roll(labels, 2, axis=0).astype(np.float32)
    assert (aligned(labels, roofs, 0) == labels).all()
    assert (aligned(labels, np.zeros_like(roofs), 3) == labels).all()


def test_an_unseen_shed_does_not_slide_onto_its_house():
    labels = labelled(np.s_[20:36, 20:40], np.s_[24:29, 41:46])
    assert (aligned(labels, (labels == 1).astype(np.float32), 5) == labels).all()


def test_a_leaning_roof_is_taught_the_part_of_its_shadow_that_shows():
    light = Light(shadow=np.array([1.5, 0.0]), lean=np.array([0.5, 0.0]), ambient=0.3)
    heights = 10 * labelled(np.s_[8:24, 16:24]).astype(np.float32)
    length, is_painted, *lean = relief_targets(heights, light, 8)
    assert np.argwhere(is_painted).tolist() == [[1, 2], [2, 2]]
    assert np.allclose([np.expm1(length[1, 2]), lean[0][1, 2], lean[1][1, 2]], [10, 0.5, 0])
