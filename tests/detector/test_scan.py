"""Seams, with a method so plain that any difference is the scan's fault."""

import cv2
import numpy as np
import pytest
from rasterio.features import rasterize
from shapely import affinity, box

from detector import Footprint, Sun
from detector.arrays import ArrayPixels
from detector.outline import trace
from detector.scan import scan
from detector.scan.picture import Picture
from detector.scan.search import Search
from detector.scan.tiling import Window, cover
from detector.scores import tally
from detector.types import Method


def bright_things(tile):
    labels = cv2.connectedComponents((tile.grey > 0.8).view(np.uint8))[1]
    return [Footprint(polygon, 0.9) for polygon in trace(labels, tile.pixel_m).values()]


BRIGHT = Method(find=bright_things, tile_px=256)


def found_in(image, method=BRIGHT, *, sun=None, **options):
    """The drawings run from 0 to 1, and are lifted so that their black is no collar."""
    pixels = ArrayPixels.of(image * 150.0 + 20) if isinstance(image, np.ndarray) else image
    return scan(Search(picture=Picture(pixels), method=method, sun=sun), **options)


@pytest.mark.parametrize("seed", range(8))
def test_no_building_is_cut_doubled_or_lost(seed):
    rng = np.random.default_rng(seed)
    shapes = [affinity.rotate(box(150, 390, 750, 490), rng.uniform(0, 180))]
    for x, y, width, depth, turn in rng.uniform(0, [880, 880, 130, 60, 90], (150, 5)):
        shape = affinity.rotate(box(x, y, x + width + 10, y + depth + 10), turn)
        if shape.within(box(0, 0, 907, 893)) and min(map(shape.distance, shapes)) > 4:
            shapes.append(shape)
    found = found_in(rasterize(shapes, (893, 907)), threads=2)
    score = tally(found, shapes)
    assert score.found == score.matched == len(shapes)
    assert score.area_quality > 0.98


def test_threads_do_not_change_the_answer_or_its_order():
    image = np.kron(np.random.default_rng(0).random((50, 50)) > 0.85, np.ones((14, 14)))
    assert found_in(image, threads=1) == found_in(image, threads=3) != []


def test_a_long_shadow_is_followed_across_a_seam():
    image = np.full((512, 512), 0.5)
    image[270:310, 100:150], image[170:270, 100:150] = 1, 0
    [tower] = found_in(image, sun=Sun(azimuth=180, elevation=45))
    assert tower.height_m == pytest.approx(50, abs=0.2)


@pytest.mark.parametrize("rest", [np.nan, 0.5])
def test_empty_and_flat_tiles_never_reach_the_method(rest):
    seen = []
    image = np.full((1024, 1024), rest)
    image[:100, :100] = np.random.default_rng(0).random((10, 10)).repeat(10, 0).repeat(10, 1)
    found_in(image, Method(find=lambda tile: seen.append(tile) or [], tile_px=256))
    assert len(seen) == 1


def test_an_unreadable_tile_fails_the_scene():
    class Holed(ArrayPixels):
        def read(self, rows, columns):
            if rows.start > 400:
                raise OSError("bad block")
            return super().read(rows, columns)

    with pytest.raises(OSError, match="bad block"):
        found_in(Holed.of(np.ones((800, 300))), threads=2)


@pytest.mark.parametrize("size", [(1, 1), (15, 3000), (1025, 1024), (2500, 1130)])
def test_tiles_cover_each_pixel_once(size):
    hits = np.zeros(size[::-1], int)
    for window in cover(Window(0, 0, *size), 1024):
        hits[window.slices] += 1
    assert (hits == 1).all()


def test_a_corner_that_pokes_out_of_the_scene_is_cut_off():
    squares = np.kron(np.indices((8, 11)).sum(axis=0) % 2, np.ones((12, 12)))[:, :128]
    roofs = [box(-2, 10, 20, 30), box(100, 70, 131, 99), box(50, 40, 70, 60)]
    method = Method(find=lambda _: [Footprint(roof, 1) for roof in roofs])
    found = found_in(squares, method)
    expected = [(0, 10, 20, 30), (100, 70, 128, 96), (50, 40, 70, 60)]
    assert [each.polygon.bounds for each in found] == expected
