"""The papers' methods: each fast kernel against its plain version, and two cores against one.

Ratios for one thread are of CPU time. The ratio for two cores is of wall time, and needs them idle.
"""

import os
import resource
import shutil
import subprocess
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import cv2
import numpy as np
import rasterio

from benchmarks.reference import plain_dmp, plain_igv
from detector import METHODS, igv
from detector.arrays import ArrayPixels
from detector.classical.histograms import to_levels
from detector.dmp import RADII_M
from detector.dmp.profile import differential_profile
from detector.dmp.reconstruction import erode_by_discs
from detector.dmp.watershed import edge_strength, watershed
from detector.igv.binarisation import PLAIN_STEP
from detector.igv.enhancement import enhance
from detector.igv.thinning import thin
from detector.igv.variance import internal_gray_variance, step_heights
from detector.scan import scan
from detector.scan.contrast import to_grey
from detector.scan.picture import Picture
from detector.scan.search import Search
from detector.town import render
from detector.types import Array, Sun, Tile
from worker.common.resources import allowed_cpus

REAL_PAN = Path(__file__).resolve().parents[2] / "shared/imagery/eval/atlanta-0/pan.tif"
SUN = Sun(azimuth=164, elevation=31)
OTB = "otbcli_MorphologicalProfilesAnalysis"
SCENE_PX = 4096


def main() -> None:
    cv2.setNumThreads(1)
    image = _pixels()
    valid = np.ones(image.shape, bool)
    grey = to_grey(image, valid)
    print(f"\n{'one thread, CPU time':52}{'plain ms':>10}{'fast ms':>10}{'ratio':>8}")
    _igv(Tile(grey=grey, valid=valid, pixel_m=0.5, shadow_azimuth=SUN.shadow_azimuth))
    _dmp(to_levels(grey))
    _cores(image)


def _pixels() -> Array:
    if not REAL_PAN.exists():
        print("Rendered pixels, 900 x 900 at 0.5 m: there is no real imagery in ../shared.")
        return render(0, size_px=900, sun=SUN).image
    with rasterio.open(REAL_PAN) as raster:
        image = raster.read(1)
    print(f"Real pixels: {REAL_PAN.parent.name}, {image.shape[1]} x {image.shape[0]} at 0.5 m.")
    return image


def _igv(tile: Tile) -> None:
    levels = to_levels(tile.grey)
    edges = step_heights(internal_gray_variance(enhance(levels))) > PLAIN_STEP
    _compare("igv, up to its outlines", plain_igv.candidates, igv.candidates, tile)
    _compare("  enhancement", plain_igv.enhance, enhance, levels)
    _compare("  variance", plain_igv.internal_gray_variance, internal_gray_variance, levels)
    _compare("  thinning", plain_igv.thin, thin, edges)


def _dmp(levels: Array) -> None:
    """The profile is timed as in its paper, with radii of 3 to 24 pixels.

    At 0.5 m they are twice that, which costs the plain version four times as much and ours less.
    """
    fast = _seconds(partial(differential_profile, levels, RADII_M), repeats=5)
    plain = _seconds(partial(plain_dmp.differential_profile, levels, RADII_M))
    _row("profile, against scikit-image", plain, fast)
    pairs = [
        (marker, side)
        for side in (levels, ~levels)
        for marker in erode_by_discs(side, np.array(RADII_M))
    ]
    plain = _seconds(lambda: [plain_dmp.reconstruct(*pair) for pair in pairs])
    _row("profile, against its reconstructions alone", plain, fast)
    if shutil.which(OTB):
        start_up = _otb_seconds(levels[:16, :16])
        _row(
            "profile, against Orfeo ToolBox less its start-up",
            _otb_seconds(levels) - start_up,
            fast,
        )
    else:
        print("profile, against Orfeo ToolBox: not measured; install Debian's otb-bin")
    _compare("watershed", plain_dmp.watershed, partial(watershed, weakest=0), edge_strength(levels))


def _otb_seconds(levels: Array) -> float:
    def spent() -> float:
        return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])

    one_thread = os.environ | {"ITK_GLOBAL_DEFAULT_NUMBER_OF_THREADS": "1"}
    radii = ["-size", str(len(RADII_M)), "-radius", str(RADII_M[0]), "-step", str(RADII_M[0])]
    before = spent()
    with tempfile.TemporaryDirectory() as folder:
        cv2.imwrite(f"{folder}/in.tif", levels)
        for profile in ("derivativeopening", "derivativeclosing"):
            command = [OTB, "-in", "in.tif", "-out", "out.tif", "-profile", profile, *radii]
            subprocess.run(command, cwd=folder, env=one_thread, check=True, capture_output=True)
    return spent() - before


def _cores(image: Array) -> None:
    repeats = SCENE_PX // min(image.shape) + 1
    scene = np.tile(image, (repeats, repeats))[:SCENE_PX, :SCENE_PX]
    title = f"whole scan of {SCENE_PX} x {SCENE_PX}, Mpx/s"
    print(f"\n{title:42}{'by CPU':>10}{'1 core':>10}{'2 cores':>10}{'ratio':>8}")
    for name in ("igv", "dmp", "hough"):
        _rates(image, name, threads=1)
        by_cpu, one = _rates(scene, name, threads=1)
        _, two = _rates(scene, name, threads=2) if allowed_cpus() > 1 else (np.nan, np.nan)
        print(f"{name:42}{by_cpu:10.1f}{one:10.1f}{two:10.1f}{two / one:8.2f}")


def _rates(scene: Array, method: str, *, threads: int) -> tuple[float, float]:
    """Megapixels a second of CPU time, and of wall time."""
    search = Search(picture=Picture(ArrayPixels.of(scene)), method=METHODS[method], sun=SUN)
    cpu, wall = time.process_time(), time.perf_counter()
    scan(search, threads=threads)
    megapixels = scene.size / 1e6
    return megapixels / (time.process_time() - cpu), megapixels / (time.perf_counter() - wall)


def _compare(name: str, plain: Callable[[Any], Any], fast: Callable[[Any], Any], on: Any) -> None:
    _row(name, _seconds(partial(plain, on), repeats=3), _seconds(partial(fast, on), repeats=5))


def _seconds(work: Callable[[], Any], *, repeats: int = 1) -> float:
    """The least of a few runs, which leaves out the one that loads the kernels."""
    times = []
    for _ in range(repeats):
        started = time.process_time()
        work()
        times.append(time.process_time() - started)
    return min(times)


def _row(name: str, plain: float, fast: float) -> None:
    print(f"{name:52}{plain * 1e3:10.0f}{fast * 1e3:10.1f}{plain / fast:8.1f}", flush=True)
