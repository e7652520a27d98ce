import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from skimage import morphology

from benchmarks.reference import plain
from detector.classical.candidates import Candidates, paint
from detector.classical.histograms import histogram, otsu, to_levels
from detector.classical.patches import patches_above, without_necks
from detector.classical.rectangles import enclosing_rectangles
from detector.classical.regions import Regions
from tests.methods.pictures import block, drawn, images, regions_of, seeded, turned_block


def test_levels_span_a_byte():
    assert to_levels(np.array([[0, 0.2, 1]], np.float32)).tolist() == [[0, 51, 255]]


def test_otsu_splits_at_the_wide_gap_and_never_a_single_level():
    assert otsu(np.bincount([10, 10, 12, 200, 201])) == 12
    assert otsu(np.bincount([7, 7])) == otsu(np.zeros(256, np.int64)) == -1


@seeded
@given(images(least=8))
def test_otsu_of_the_valid_pixels_equals_its_oracle(image):
    valid = np.indices(image.shape).sum(axis=0) % 3 > 0
    assert otsu(histogram(image, valid)) == plain.otsu(image[valid])


def test_patches_are_4_connected_and_large_enough():
    image = drawn("##..# ##.#. ..##.").astype(np.uint8)
    assert patches_above(image, [0], 2).areas.tolist() == [4, 3]


@seeded
@given(images(), st.lists(st.integers(0, 255), min_size=1, max_size=3), st.integers(1, 9))
def test_patches_equal_their_oracle(image, levels, least):
    expected = [patch for level in levels for patch in plain.patches(image > level, least)]
    found = plain.unpack(patches_above(image, levels, least))
    assert plain.as_sets(found) == plain.as_sets(expected)


@seeded
@given(images(), st.sampled_from([3, 5, 7]), st.integers(0, 254))
def test_removing_necks_first_is_removing_them_after_any_threshold(image, neck, level):
    expected = morphology.opening(image > level, np.ones((neck, neck)), mode="ignore")
    assert np.array_equal(without_necks(image, neck) > level, expected)


@seeded
@given(images(least=2))
def test_measures_equal_their_oracles(image):
    regions = patches_above(image, [80, 160], 1)
    length, width, _ = enclosing_rectangles(regions)
    means, deviations = regions.means(image), regions.deviations(image)
    outline_means = regions.outline_means(image)
    for index, region in enumerate(plain.unpack(regions)):
        values = plain.values_at(image, region)
        rim = plain.values_at(image, plain.outline(region, image.shape))
        assert means[index] == pytest.approx(values.mean())
        assert deviations[index] == pytest.approx(values.std(), abs=1e-4)
        assert outline_means[index] == pytest.approx(rim.mean() if rim.size else 0)
        # Two rectangles may tie for the least area, so their sides are not compared.
        least_area = np.prod(np.subtract(plain.rectangle(region), 1))
        assert (length[index] - 1) * (width[index] - 1) == pytest.approx(least_area, abs=1e-6)


def test_labels_become_regions_by_their_number():
    regions = Regions.of_labels(np.array([[3, 0, 1], [3, 3, 0]], np.int32))
    assert regions.areas.tolist() == [1, 0, 3]
    assert regions.points(2).tolist() == [[0, 0], [0, 1], [1, 1]]


def test_a_region_is_cut_out_with_what_margin_the_image_allows():
    mask, top, left = regions_of(drawn("...#.. ...##. ...... ......")).cut_out(0, 1)
    assert (top, left) == (0, 2)
    assert np.array_equal(mask, drawn(".#.. .##. ...."))


def test_rectangles_of_a_block_a_turned_block_and_an_l():
    shape = (80, 80)
    upright = block(shape, (10, 30), (10, 50))
    corner = upright & ~block(shape, (10, 20), (10, 30))
    regions = regions_of(upright, turned_block(shape, 50, 20, 30), corner)
    length, width, fit = enclosing_rectangles(regions)
    assert length == pytest.approx([40, 50, 40], abs=1)
    assert width == pytest.approx([20, 20, 20], abs=1)
    assert fit[[0, 2]].tolist() == [1, 0.75]
    assert fit[1] > 0.92


def test_the_surest_candidate_keeps_its_ground_and_a_second_sighting_goes():
    spans = [(2, 12), (0, 10), (9, 19)]
    regions = regions_of(*(block((1, 20), (0, 1), span) for span in spans))
    labels = paint(Candidates(regions, np.array([0.8, 0.9, 0.1])))
    assert labels.tolist() == [[2] * 10 + [3] * 9 + [0]]
