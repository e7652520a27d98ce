"""The network's runtime, the screen, and kernels that come compiled."""

import os
import subprocess
import sys
from unittest.mock import Mock

import numpy as np
import pytest
import shapely

from detector import Sun, detect
from detector.fused import SHIPPED_MODEL, boxes, screen, squares
from detector.fused.model import candidates, load_model
from detector.fused.network import Network
from detector.fused.screen import confirmed
from detector.scan.contrast import to_grey
from detector.scan.tiling import CELL_PX, MARGIN_PX, Window
from detector.scores import tally
from detector.town import render
from detector.types import Footprint, Tile

SUN = Sun(azimuth=150, elevation=40)
_INFER = """
import sys, numpy
from detector.fused import SHIPPED_MODEL
from detector.fused.network import Network
numpy.save(sys.argv[1], Network(SHIPPED_MODEL).infer(numpy.load(sys.argv[1]), 330))
print([name for name in sys.modules if "telemetry" in name or ".ovc" in name])
"""


def python(script, *arguments, **variables):
    command = [sys.executable, "-c", script, *arguments]
    return subprocess.check_output(command, env=os.environ | variables, text=True).strip()


def grey_of(image):
    return to_grey(image, np.ones(image.shape, bool))


def roofs(grey, logits):
    return candidates(Tile(grey=grey, valid=grey >= 0, pixel_m=0.5), logits)[0].tolist()


@pytest.fixture(scope="module")
def shipped():
    return Network(SHIPPED_MODEL)


@pytest.fixture(scope="module")
def coarse():
    return load_model(SHIPPED_MODEL).screen


def test_plain_avx2_gives_the_same_roofs_and_nothing_that_reports_usage_is_loaded(
    shipped, tmp_path
):
    np.save(path := tmp_path / "grey.npy", grey := grey_of(render(1, size_px=384, sun=SUN).image))
    assert python(_INFER, path, ONEDNN_MAX_CPU_ISA="AVX2") == "[]"
    here, there = shipped.infer(grey, 330)[0] > 0, np.load(path)[0] > 0
    assert (here & there).sum() / (here | there).sum() > 0.99


def test_a_processor_without_avx2_finds_the_same_buildings(tmp_path):
    script = """
import sys, numpy, shapely, detector
found = detector.detect(numpy.load(sys.argv[1]), pixel_m=0.5, sun=detector.Sun(azimuth=150))
print(shapely.MultiPolygon([each.polygon for each in found]).wkb_hex)
"""
    np.save(path := tmp_path / "town.npy", image := render(1, size_px=384, sun=SUN).image)
    limits = {"ONEDNN_MAX_CPU_ISA": "SSE41", "OPENCV_CPU_DISABLE": "AVX2", "OPENCV_IPP": "sse42"}
    there = shapely.get_parts(shapely.from_wkb(python(script, path, **limits)))
    score = tally(detect(image, pixel_m=0.5, sun=Sun(azimuth=150)), there)
    assert score.f1 > 0.9
    assert score.area_quality > 0.95


@pytest.mark.parametrize("seed", range(3))
def test_squares_keep_each_pixel_once_and_none_near_a_seam(seed):
    for shape in np.random.default_rng(seed).integers(1, 4000, (200, 2)).tolist():
        side = squares.cheapest_side(tuple(shape))
        for length in shape:
            spans = squares.spans(length, side)
            kept = [np.arange(length)[span.seen][span.kept] for span in spans]
            assert np.array_equal(np.concatenate(kept), np.arange(length))
            assert not any(span.seen.start % CELL_PX for span in spans)
            assert all(span.kept.start >= MARGIN_PX for span in spans[1:])
            assert all(side - span.kept.stop >= MARGIN_PX for span in spans[:-1])


def test_a_slender_picture_is_searched_in_squares_with_the_same_roofs(shipped, coarse):
    grey = grey_of(render(1, size_px=1024, sun=SUN).image)[:243, :1011]
    assert squares.cheapest_side(grey.shape) < 1011
    square = squares.padded(grey, 1024)
    pieced, whole = shipped.infer(grey, 330)[0] > 0, shipped.infer(square, 330)[0, :243, :1011] > 0
    assert (pieced & whole).sum() / (pieced | whole).sum() > 0.97
    pieced, whole = coarse.infer(grey, 330) > 0, coarse.infer(square, 330)[:, :31, :127] > 0
    assert (pieced == whole).mean() > 0.97


def test_a_probe_keeps_the_mark_on_a_roof_and_clears_those_on_bare_ground(shipped):
    image = np.random.default_rng(0).normal(400, 12, (640, 640))
    town = render(2, size_px=256, sun=SUN, trees=False, building_m=(9, 14))
    image[:256, :256] = town.image
    x, y = (int(at // CELL_PX) for at in town.buildings[0].polygon.centroid.coords[0])
    marks = np.zeros((40, 40), bool)
    marks[[y, 39, 25, 26, 0], [x, 39, 30, 27, 39]] = True
    assert np.argwhere(confirmed(shipped, grey_of(image), 330, marks)).tolist() == [[y, x]]


def test_marks_that_are_too_many_to_probe_all_stand():
    marks = np.random.default_rng(0).random((40, 40)) < 0.2
    assert np.array_equal(confirmed(None, np.zeros((640, 640), np.float32), 330, marks), marks)


@pytest.mark.parametrize("corner", [(16, 16), (450, 500), (900, 130)])
def test_a_lone_farm_is_found_with_a_tenth_of_the_search(shipped, coarse, corner, monkeypatch):
    town = render(2, size_px=256, sun=SUN, trees=False, building_m=(9, 14))
    x, y = (int(np.clip(at - 32, 0, 192)) for at in town.buildings[0].polygon.centroid.coords[0])
    image = np.random.default_rng(0).normal(np.median(town.image), 12, (1024, 1024))
    image[corner[0] :, corner[1] :][:64, :64] = town.image[y : y + 64, x : x + 64]
    grey = grey_of(image)
    everywhere = roofs(grey, shipped.infer(grey, 330))
    sizes, infer = [], shipped.infer

    def counted(grey, sun):
        sizes.append(squares.cost(grey.shape))
        return infer(grey, sun)

    monkeypatch.setattr(shipped, "infer", counted)
    screened = roofs(grey, screen.screened_logits(shipped, coarse, grey, 330))
    assert tally([Footprint(each, 1) for each in screened], everywhere, unit_m=0.5).recall == 1
    assert sum(sizes) < 0.1 * grey.size


@pytest.mark.parametrize("seed", range(5))
def test_a_box_is_searched_amid_real_ground_that_holds_it_whole(seed):
    rng = np.random.default_rng(seed)
    for _ in range(200):
        tile = Window(0, 0, *rng.integers(20, 1700, 2).tolist())
        side = squares.cheapest_side(tile.shape)
        frame = tile | Window(0, 0, side, side)
        corners = np.sort(rng.uniform(0, 1, (2, 2)), axis=0) * tile[2:]
        box = Window.around(corners.ravel(), 0, tile)
        seen = boxes._surroundings(box, frame)
        assert seen & frame == seen
        assert seen | Window.around(box, boxes._CONTEXT_PX, frame) == seen
        assert np.all((np.remainder(seen, CELL_PX) == 0) | np.equal(seen, frame))


def test_a_roof_that_the_screen_marks_in_part_is_still_found_whole(shipped, coarse, monkeypatch):
    grey = grey_of(render(1, size_px=768, sun=SUN).image)
    everywhere = shipped.infer(grey, 330)
    x, y = max(roofs(grey, everywhere), key=lambda each: each.area).centroid.coords[0]
    box = Window.around(np.array([x - 128, y - 64, x - 16, y + 64]), 0, Window(0, 0, 768, 768))
    monkeypatch.setattr(screen, "_is_town", lambda *_: False)
    monkeypatch.setattr(screen, "boxes_of", lambda *_: [box])
    assert np.array_equal(screen.screened_logits(shipped, coarse, grey, 330), everywhere)


def test_a_model_without_a_screen_searches_everywhere(shipped):
    grey = grey_of(np.random.default_rng(0).normal(400, 12, (640, 640)))
    assert np.array_equal(screen.screened_logits(shipped, None, grey, 0), shipped.infer(grey, 0))


@pytest.mark.slow
def test_a_new_container_compiles_nothing_that_the_image_holds(tmp_path):
    script = """
import numpy
from detector.scan import cells
cells.measure_cells(numpy.zeros((16, 16)), numpy.ones((16, 16), bool))
print(len(cells._levels.stats.cache_hits))
"""
    seed, cache = str(tmp_path / "seed"), str(tmp_path / "kernels")
    assert python(script, NUMBA_CPU_NAME="generic", NUMBA_CACHE_DIR=seed) == "0"
    assert (
        python(script, NUMBA_CPU_NAME="generic", NUMBA_CACHE_DIR=cache, KERNEL_CACHE_SEED=seed)
        == "1"
    )


def test_a_network_gives_the_same_after_it_has_released_its_memory(shipped):
    grey = grey_of(render(1, size_px=256, sun=SUN).image)
    before = shipped.infer(grey, 330)
    shipped._idle[96].append(idle := Mock())
    shipped.release()
    shipped._idle[96].remove(idle)
    idle.get_compiled_model().release_memory.assert_called_once()
    assert (shipped.infer(grey, 330) == before).all()


@pytest.mark.slow
def test_a_command_says_when_it_compiles_and_else_imports_little(tmp_path):
    script = """
import sys
from worker.cli.startup import prepare_process
prepare_process(["detect"])
import numpy, pyarrow, worker.pipeline.steps
from detector.scan.neighbourhoods import local_quantile
pyarrow.array([1.0])
local_quantile(*[numpy.ones((9, 9), "f4")] * 2, 2, 0.5)
print(sorted({"boto3", "pandas", "scipy.ndimage", "numba.np.linalg"} & set(sys.modules)))
import boto3
"""
    variables = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    first, second = (
        subprocess.run(
            [sys.executable, "-c", script],
            env=variables,
            capture_output=True,
            text=True,
            check=True,
        )
        for _ in range(2)
    )
    assert first.stderr.count("rooftrace: compiling the detector") == 1
    assert (second.stdout, second.stderr) == ("[]\n", "")
