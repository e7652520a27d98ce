"""No picture makes the scan look at more than five times its pixels."""

from dataclasses import replace

import numpy as np
import pytest
import shapely

from detector import METHODS, Footprint, Sun
from detector.arrays import ArrayPixels
from detector.scan import scan
from detector.scan.picture import Picture
from detector.scan.search import Search
from detector.sun_check import sun_from_picture
from detector.sun_check.samples import MOST_READ
from detector.types import Method, Samples
from tests.detector.test_scan import bright_things

MOST_TIMES = 5


def awkward_picture(seed, shape):
    """Edges, stripes, flats and noise, laid over each other."""
    rng = np.random.default_rng(seed)
    rows, columns = np.indices(shape, sparse=True, dtype=np.float32)
    image = np.full(shape, 400, np.uint16)
    for _ in range(rng.integers(1, 5)):
        turn = rng.choice([0, np.pi / 2, rng.uniform(0, np.pi)])
        across = columns * float(np.cos(turn)) + rows * float(np.sin(turn))
        period = rng.choice([12, 40, 150, 700, 4000])
        band = (across + rng.uniform(0, period)) % period < period * rng.uniform(0.2, 0.8)
        noise = rng.integers(0, rng.choice([1, 8, 600]), shape, np.uint16)
        image = np.where(band, noise + np.uint16(rng.choice([50, 900, 1400, 2047])), image)
    return image


def all_cut(tile):
    """The worst that a method can do: whatever the window, all that it finds runs out of it."""
    height, width = tile.grey.shape
    across = [shapely.box(0, top, width, top + 20) for top in range(0, height - 20, 60)]
    down = [shapely.box(left, 0, left + 20, height) for left in range(0, width - 20, 60)]
    return [Footprint(each, 0.9) for each in across + down]


def times_looked_at(image, method):
    sizes = []
    counting = replace(method, find=lambda tile: sizes.append(tile.grey.size) or method.find(tile))
    picture, sun = Picture(ArrayPixels.of(image)), Sun(azimuth=150, elevation=15)
    scan(Search(picture=picture, method=counting, sun=sun), threads=2)
    return sum(sizes) / image.size


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(12))
def test_awkward_pictures(seed):
    shape = [(1600, 1600), (200, 5000), (2100, 800)][seed % 3]
    assert times_looked_at(awkward_picture(seed, shape), Method(find=bright_things)) <= MOST_TIMES


@pytest.mark.parametrize("name", METHODS)
def test_each_method_on_an_awkward_picture(name):
    assert times_looked_at(awkward_picture(len(name), (800, 1700)), METHODS[name]) <= MOST_TIMES


def test_a_method_whose_every_find_is_cut():
    image = np.random.default_rng(0).integers(100, 900, (200, 200)).repeat(8, 0).repeat(8, 1)
    assert 3 < times_looked_at(image, Method(find=all_cut)) <= MOST_TIMES


def test_the_sun_is_read_from_a_sample_however_large_the_scene():
    class Ocean:
        shape, dtype, reads = (900_000, 900_000), np.dtype("uint8"), 0

        def read(self, rows, columns):
            self.reads += 1
            return Samples.blank((rows.stop - rows.start, columns.stop - columns.start))

    assert sun_from_picture(ocean := Ocean()) is None
    assert ocean.reads == MOST_READ
