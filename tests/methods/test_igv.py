import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.reference import plain, plain_igv
from detector import igv
from detector.igv.binarisation import binarise, plain_steps
from detector.igv.clustering import cluster
from detector.igv.enhancement import enhance
from detector.igv.false_alarms import keep_shadow_casting
from detector.igv.seeds import grey_seeds, variance_seeds
from detector.igv.segmentation import segment
from detector.igv.thinning import drop_short, thin
from detector.igv.variance import internal_gray_variance, step_heights
from detector.igv.windows import edge_windows, margins
from detector.town import render
from detector.types import Sun
from tests.methods.pictures import azimuths, block, drawn, images, masks, seeded, tile_of


def test_enhancement_removes_specks_and_keeps_an_edge_and_a_thin_line():
    clean = np.full((15, 30), 50, np.uint8)
    clean[:, 12:], clean[:, 8] = 200, 120
    specked = clean.copy()
    specked[7, 3], specked[7, 21] = 255, 0
    assert np.array_equal(enhance(specked), clean)


def test_variance_across_a_step():
    image = np.tile(np.repeat(np.array([0, 10], np.uint8), 5), (5, 1))
    variance = internal_gray_variance(image)
    # With k of 25 pixels at 10, the sum of squared deviations is 100 k (25 - k) / 25.
    assert variance[2].tolist() == [0, 0, 0, 400, 600, 600, 400, 0, 0, 0]
    assert step_heights(variance)[2, 4] == 10


@pytest.mark.parametrize(
    ("values", "seeds"),
    [
        pytest.param([99, 100, 100, 101], [100], id="homogeneous"),
        # The deviation about 100 is 10.2, so the band takes 70 to 130 and leaves 200.
        pytest.param([100] * 98 + [120, 200], [100, 200], id="the band goes"),
        # The deviation about 100 is 35.4, and a band of 106 would leave nothing.
        pytest.param([50, 100, 100, 150], [50, 100, 150], id="split at the mode"),
        pytest.param([], [], id="empty"),
    ],
)
def test_algorithm_a(values, seeds):
    assert grey_seeds(np.bincount(np.array(values, int), minlength=256)).tolist() == seeds


def test_algorithm_b_averages_the_variance_at_each_grey_seed():
    enhanced = np.array([[50, 100, 100, 150, 150]], np.uint8)
    variance = np.array([[7, 1, 3, 40, 999]], np.float32)
    assert variance_seeds(enhanced, variance, variance < 999).tolist() == [2, 7, 40]


def test_pixels_join_their_nearest_seed():
    variance = np.array([[0, 5, 6, 54, 56, 1e6]], np.float32)
    assert cluster(variance, np.array([0.0, 10, 100])).tolist() == [[0, 0, 1, 1, 2, 2]]


def test_binarisation_parts_the_clusters_at_their_widest_gap():
    clusters, valid = np.array([[0, 0, 1, 2, 3]], np.uint8), np.ones((1, 5), bool)
    edges = binarise(clusters, np.array([1.0, 4, 81, 100]), valid)
    assert np.array_equal(edges, drawn("...##"))
    assert not binarise(clusters * 0, np.array([5.0]), valid).any()


def test_a_high_step_is_an_edge_unless_it_is_nodata():
    assert np.array_equal(plain_steps(np.array([[22, 23, 200]]), drawn("##.")), drawn(".#."))


def test_thinning_leaves_a_bar_its_middle_line():
    line = thin(block((9, 30), (2, 7), (0, 30)))
    assert np.array_equal(line[:, 4:-4], block((9, 22), (4, 5), (0, 22)))


def test_short_lines_go_and_a_diagonal_is_one_line():
    assert np.array_equal(
        drop_short(drawn("#...## .#.... ..#..."), 3), drawn("#..... .#.... ..#...")
    )


def test_only_the_edge_on_the_sun_side_of_a_shadow_is_kept_and_all_of_it():
    lines = drawn("###...# ....... ....... ####..# ...#...")
    shadows = drawn("....... ##..... ##..... ....... .......")
    expected = drawn("....... ....... ....... ####... ...#...")
    assert np.array_equal(keep_shadow_casting(lines, shadows, 0, 2), expected)


def test_a_window_is_the_box_of_its_edge_widened_towards_the_sun():
    lines = block((100, 100), (40, 41), (30, 50))
    sun_in_the_south, sun_in_the_west = margins(0, 2, 10), margins(90, 2, 10)
    assert edge_windows(lines, [60], sun_in_the_south).tolist() == [[38, 28, 53, 52]]
    assert edge_windows(lines, [60], sun_in_the_west).tolist() == [[38, 18, 43, 52]]
    assert margins(None, 2, 10).tolist() == [7] * 4


def test_a_long_edge_is_covered_by_windows_that_overlap_by_half():
    windows = edge_windows(block((9, 100), (4, 5), (5, 75)), [40], np.zeros(4, int))
    assert windows.tolist() == [[4, 0, 5, 40], [4, 20, 5, 60], [4, 40, 5, 75]]


@pytest.mark.parametrize("tone", [40, 220])
def test_segmentation_keeps_the_enclosed_side_without_its_path(tone):
    roof, shadow = block((40, 40), (15, 25), (10, 30)), block((40, 40), (10, 15), (10, 30))
    path = block((40, 40), (25, 40), (19, 21))
    image = np.select([roof | path, shadow], [tone, 0], 120).astype(np.uint8)
    patches = segment(image, ~shadow, np.array([[5, 5, 35, 35]]), 3, 20)
    assert np.array_equal(patches.mask(), roof)


@seeded
@given(images(least=5))
def test_the_steps_up_to_the_edges_equal_their_oracles(image):
    valid = np.indices(image.shape).sum(axis=0) % 5 > 0
    assert np.array_equal(enhance(image), plain_igv.enhance(image))
    variance = internal_gray_variance(image)
    assert np.array_equal(variance, plain_igv.internal_gray_variance(image))
    seeds = variance_seeds(image, variance, valid)
    assert seeds == pytest.approx(plain_igv.variance_seeds(image, variance, valid))
    clusters = cluster(variance, seeds)
    assert np.array_equal(clusters, plain_igv.cluster(variance, seeds))
    edges = binarise(clusters, seeds, valid)
    assert np.array_equal(edges, plain_igv.binarise(clusters, seeds, valid))


@seeded
@given(masks(), st.integers(2, 12), azimuths)
def test_the_steps_on_lines_equal_their_oracles(edges, shortest, azimuth):
    lines, shadows = thin(edges), edges[::-1] & edges[:, ::-1] & ~edges
    assert np.array_equal(lines, plain_igv.thin(edges))
    assert np.array_equal(drop_short(lines, shortest), plain_igv.drop_short(lines, shortest))
    kept = keep_shadow_casting(lines, shadows, azimuth, 3)
    assert np.array_equal(kept, plain_igv.keep_shadow_casting(lines, shadows, azimuth, 3))


@seeded
@given(images(least=24), st.sampled_from([1, 3]))
def test_segmentation_equals_its_oracle(image, neck):
    windows = np.array([[0, 0, *image.shape], [3, 2, 22, 21], [0, 6, 18, image.shape[1]]])
    arguments = image, image > 30, windows, neck, 3
    found = plain.unpack(segment(*arguments))
    assert plain.as_sets(found) == plain.as_sets(plain_igv.segment(*arguments))


def test_the_whole_method_equals_its_plain_version():
    town = render(5, size_px=256, sun=Sun(azimuth=131, elevation=40), street_azimuth=20)
    tile = tile_of(town.image, 311)
    found, (regions, confidences) = igv.candidates(tile), plain_igv.candidates(tile)
    assert len(regions) > 5
    assert plain.as_sets(plain.unpack(found.regions)) == plain.as_sets(regions)
    assert found.confidence == pytest.approx(confidences, abs=1e-3)
