import math

import numpy as np
import pytest

from detector import Sun, View, detect
from detector.arrays import ArrayPixels
from detector.sun_check import sun_from_picture
from detector.town import render
from worker.labelled.evaluation import open_labelled, scene_folders
from worker.settings.pipeline import PipelineSettings

SUN = Sun(azimuth=140, elevation=38)


def error(seen, sun):
    return abs(math.remainder(seen.azimuth - sun.azimuth, 360))


@pytest.fixture(scope="module")
def town():
    return render(4, size_px=640, sun=SUN, street_azimuth=20).image


@pytest.mark.parametrize("azimuth", range(10, 360, 70))
def test_the_sun_is_read_from_any_side(azimuth):
    sun = Sun(azimuth=azimuth, elevation=40)
    seen = sun_from_picture(ArrayPixels.of(render(azimuth, sun=sun, street_azimuth=25).image))
    assert error(seen, sun) <= 15
    assert seen.elevation is None


@pytest.mark.parametrize(
    ("turn", "is_overruled"), [(0, False), (35, False), (85, True), (180, True)]
)
def test_only_a_clear_contradiction_overrules(town, turn, is_overruled):
    stated = Sun(azimuth=SUN.azimuth + turn, elevation=38)
    assert (sun_from_picture(ArrayPixels.of(town), stated) is not None) == is_overruled


@pytest.mark.parametrize("is_view_stated", [True, False])
@pytest.mark.parametrize("view_azimuth", [50, 120, 230, 320])
def test_leaning_roofs_under_a_high_sun_do_not(view_azimuth, is_view_stated):
    sun, view = Sun(azimuth=140, elevation=66), View(azimuth=view_azimuth, incidence=30)
    pixels = ArrayPixels.of(render(5, sun=sun, view=view).image)
    assert sun_from_picture(pixels, sun, view if is_view_stated else None) is None


def test_a_town_in_a_corner_of_the_sea_is_enough(town):
    image = np.random.default_rng(0).normal(200, 3, (3000, 3000))
    image[2300:2940, 100:740] = town
    assert error(sun_from_picture(ArrayPixels.of(image)), SUN) <= 15


def test_noise_gives_no_sun():
    image = np.random.default_rng(0).integers(100, 900, (70, 70)).repeat(9, 0).repeat(9, 1)
    assert sun_from_picture(ArrayPixels.of(image)) is None
    with pytest.raises(ValueError, match="shadows do not give it"):
        detect(image, pixel_m=0.5, method="hough")


def test_real_suns_are_read_and_never_overruled(shared):
    errors = {}
    roots = shared / "imagery/eval", shared / "imagery/more-eval"
    for folder in (each for root in roots for each in scene_folders(root)):
        with open_labelled(folder, PipelineSettings()) as labelled:
            plan = labelled.plan
            if stated := plan.scene.grid.turned(plan.unchecked.sunlight.sun):
                assert plan.metadata.sunlight == plan.unchecked.sunlight, folder.name
                seen = sun_from_picture(plan.scene.pixels)
                errors[folder.name] = seen and error(seen, stated), len(labelled.truth)
    print(errors)
    assert errors["empty-0"][0] is None
    towns = [each for each, buildings in errors.values() if buildings >= 30]
    assert np.mean([each is not None and each <= 15 for each in towns]) >= 0.85
