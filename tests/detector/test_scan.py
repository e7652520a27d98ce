"""Seams, with a method so plain that any difference is the scan's fault."""

from itertools import chain

import cv2
import numpy as np
import pytest
from rasterio.features import rasterize
from shapely import MultiLineString, affinity, box

from detector import Footprint, Sun
from detector.arrays import ArrayPixels
from detector.outline import trace
from detector.outline.overlaps import polygons_of
from detector.scan import scan
from detector.scan.picture import Picture
from detector.scan.seams import LONGEST_ROOF_PX, resolve_seams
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


@pytest.mark.parametrize(
    ("lines", "shape"),
    [
        ([[(60, 250), (2500, 270)]], (512, 2560)),
        ([[(250, 60), (270, 2500)]], (2560, 512)),
        ([[(80, 90), (1700, 1650)], [(1650, 100), (900, 880)]], (1792, 1792)),
        ([[(90, 90), (1700, 90), (1700, 680), (90, 680), (90, 90)]], (768, 1792)),
    ],
    ids=["across", "down", "branching", "round a courtyard"],
)
def test_a_roof_longer_than_any_window_is_what_one_large_tile_gives(lines, shape):
    roof = MultiLineString(lines).buffer(25, cap_style="flat", join_style="mitre")
    house = box(300, 400, 330, 420) if shape[0] < 1000 else box(100, 400, 130, 420)
    image = rasterize([roof, house], shape)
    found = found_in(image)
    score = tally(found, polygons_of(found_in(image, tile_px=4096)))
    assert score.found == score.matched == 2
    assert score.area_quality > 0.95
    assert sum(len(each.polygon.interiors) for each in found) == len(roof.interiors)


def test_a_later_tiles_whole_roof_replaces_an_earlier_tiles_piece():
    piece, whole = Footprint(box(100, 50, 336, 90), 0.9), Footprint(box(100, 50, 450, 90), 0.6)
    tiles = zip(cover(Window(0, 0, 512, 256), 256), [[piece], [whole]], strict=True)
    assert list(chain(*resolve_seams(tiles, 0.5))) == [whole]


def test_long_neighbours_that_share_a_wall_are_not_joined():
    halls = [[Footprint(box(100, 50, 400, 92), 0.9)], [Footprint(box(120, 90, 420, 130), 0.9)]]
    tiles = zip(cover(Window(0, 0, 512, 256), 256), halls, strict=True)
    first, second = chain(*resolve_seams(tiles, 0.5))
    assert first.polygon.disjoint(second.polygon)


def test_a_pattern_does_not_grow_into_one_roof_across_the_scene():
    tiles = cover(Window(0, 0, 20_480, 1024), 1024)
    pieces = [[Footprint(box(each.left - 80, 50, each.right + 80, 90), 0.9)] for each in tiles]
    found = polygons_of(list(chain(*resolve_seams(zip(tiles, pieces, strict=True), 0.5))))
    assert max(each.bounds[2] - each.bounds[0] for each in found) <= LONGEST_ROOF_PX
    assert sum(each.area for each in found) == pytest.approx(20_640 * 40, rel=1e-3)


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
