import numpy as np
import pytest

from detector.arrays import ArrayPixels
from detector.scan.cells import measure_cells
from detector.scan.contrast import MID_GREY, REACH_PX, to_grey
from detector.scan.neighbourhoods import local_quantile
from detector.scan.picture import Picture
from detector.scan.tiling import Window
from detector.town import render

TOWN = render(3, size_px=640).image


def grey_of(image, **options):
    return to_grey(image, np.ones(image.shape, bool), **options)


def test_every_window_of_a_scene_sees_the_same_grey():
    image = np.tile(TOWN, (3, 3))[:1901, :1777]
    picture, whole = Picture(ArrayPixels.of(image)), grey_of(image)
    for window in (
        Window(0, 0, 64, 48),
        Window(496, 1008, 1200, 1100),
        Window(1024, 16, 1777, 1901),
    ):
        assert np.abs(picture.read(window).grey - whole[window.slices]).max() < 1e-3


def test_ground_beyond_the_reach_changes_nothing():
    near = np.pad(TOWN, REACH_PX, "symmetric")
    far = np.pad(near, 320, constant_values=2047)
    inside = np.s_[REACH_PX:-REACH_PX, REACH_PX:-REACH_PX]
    assert REACH_PX * 0.5 < 300
    assert np.abs(grey_of(far)[320:-320, 320:-320][inside] - grey_of(near)[inside]).max() < 1e-3


@pytest.mark.parametrize(("level", "noise"), [(60, 2), (1900, 3)], ids=["sea", "cloud"])
def test_flat_surroundings_hardly_change_a_town(level, noise):
    image = np.random.default_rng(0).normal(level, noise, (1600, 1600))
    image[480:1120, 480:1120] = TOWN
    assert np.abs(grey_of(image)[480:1120, 480:1120] - grey_of(TOWN)).mean() < 0.04


@pytest.mark.parametrize(("level", "noise"), [(40, 0.3), (40, 2.5), (300, 4), (20_000, 90)])
def test_flat_ground_is_not_blown_up(level, noise):
    grey = grey_of(np.random.default_rng(0).normal(level, noise, (256, 256)).round())
    assert grey.std() < 0.08
    assert grey.mean() == pytest.approx(MID_GREY, abs=0.08)


@pytest.mark.parametrize(("gain", "offset"), [(1 / 2047, 0), (30, 0), (1, 30_000), (1, -5000)])
def test_units_hardly_matter(gain, offset):
    assert (
        np.abs(grey_of(TOWN * float(gain) + offset, integers=False) - grey_of(TOWN)).mean() < 0.03
    )


@pytest.mark.parametrize("veil", [2000, 0], ids=["haze", "cloud shadow"])
def test_a_veil_is_evened_out(veil):
    clear = np.linspace(0.3, 1, 640)
    veiled = TOWN * clear + veil * (1 - clear)
    assert np.abs(grey_of(veiled) - grey_of(TOWN))[:, 64:].mean() < 0.08


@pytest.mark.parametrize(("share", "tilt"), [(0.3, 0), (0.05, 0), (0.05, 3)])
def test_local_quantiles_are_numpys(share, tilt):
    values, weights = np.random.default_rng(0).random((2, 12, 15), np.float32)
    values += np.linspace(0, tilt, 15)
    taper = np.outer(*[[1, 2, 3, 2, 1]] * 2)
    found = local_quantile(values, weights, 2, share)
    for row, column in np.ndindex(8, 11):
        near = np.s_[row : row + 5, column : column + 5]
        expected = np.quantile(
            values[near], share, weights=weights[near] * taper, method="inverted_cdf"
        )
        assert found[row + 2, column + 2] == expected


def plain_cell(values):
    """NaN stands for nodata."""
    a, b, c, d = (values[y::2, x::2] for y in (0, 1) for x in (0, 1))
    means = (a + b + c + d) / 4
    if np.isnan(means).mean() > 0.5:
        return [0] * 7
    noise = np.nanmean(np.abs(a - b - c + d) ** 0.5) ** 2 / 2
    texture = np.nanmean(np.abs(np.diff(np.diff(means), axis=0)) ** 0.5) ** 2
    step = np.nanmax(np.abs([each[2:] - each[:-2] for each in (means, means.T)]))
    return [1, np.nanmin(means), np.nanmax(means), np.nanmean(means), noise, texture, step]


def test_the_cells_statistics_are_numpys():
    rng = np.random.default_rng(0)
    values = rng.integers(-300, 2000, (64, 96)).astype(np.float32)
    valid = rng.random(values.shape) > 0.03
    valid[:27, :23] = False
    cells = np.where(valid, values, np.nan).reshape(4, 16, 6, 16).swapaxes(1, 2)
    expected = [[plain_cell(cell) for cell in row] for row in cells]
    assert np.allclose(np.moveaxis(measure_cells(values, valid), 0, -1), expected, rtol=1e-5)
