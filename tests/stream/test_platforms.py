"""Metrics by platform. `python -m tests.stream.test_platforms` rewrites the table of land."""

from pathlib import Path

import numpy as np
import pyogrio
import pytest
import shapely

from tests.deploy.days import ATLANTIC, count
from worker.metrics import Metrics
from worker.metrics.platforms import CELLS_A_DEGREE, MOST_PLATFORMS, is_inland

PACIFIC = [179.9, 47, -179.9, 47.1]


def scenes(metrics):
    [family] = metrics.platform_scenes.collect()
    counted = (each for each in family.samples if each.name.endswith("_total") and each.value)
    return {(each.labels["platform"], each.labels["finding"]): each.value for each in counted}


@pytest.mark.parametrize(
    ("scene", "finding"),
    [
        ({"buildings": 7}, "buildings"),
        ({"buildings": 2, "warnings": ["poor_image"]}, "poor_image"),
        ({}, "empty_inland"),
        ({"warnings": ["no_valid_pixels"]}, "empty_inland"),
        ({"warnings": ["mostly_unusable"]}, "unusable"),
        ({"bbox": ATLANTIC}, "empty_elsewhere"),
        ({"bbox": PACIFIC}, "empty_elsewhere"),  # the mean of its longitudes lies in France
    ],
)
def test_a_scene_is_counted_once_by_what_was_found(scene, finding):
    metrics = Metrics()
    count(metrics, "WorldView 3", **scene)
    count(metrics, "WorldView 3", **scene, reused=True)
    assert scenes(metrics) == {("worldview-3", finding): 1}
    value = metrics.registry.get_sample_value
    by_platform = {"platform": "worldview-3"}
    assert value("rooftrace_platform_buildings_total", by_platform) == scene.get("buildings", 0)
    assert value("rooftrace_platform_area_square_kilometres_total", by_platform) == 2


def test_messages_cannot_add_labels_without_bound():
    metrics = Metrics()
    for name in [None, 'x"} 1\nfake{a="', "x" * 33, *(f"sat-{n}" for n in range(500)), "sat-0"]:
        count(metrics, name)
    counted = {platform: number for (platform, _), number in scenes(metrics).items()}
    assert len(counted) == MOST_PLATFORMS + 2
    assert (counted["unknown"], counted["other"], counted["sat-0"]) == (1, 502 - MOST_PLATFORMS, 2)


def test_cities_are_inland_and_seas_and_ice_sheets_are_not():
    paris, denver, nairobi, canberra = (2.3, 48.9), (-105, 39.7), (36.8, -1.3), (149.1, -35.3)
    assert all(is_inland(*place) for place in (paris, denver, nairobi, canberra))
    seas = (3, 56), (18, 35), (51, 42), (-90, 25), (180, 0), (0, 90)
    assert not any(is_inland(*place) for place in (*seas, (-40, 72), (0, -90)))


def inland_table():
    source = Path(pyogrio.__file__).parent / "tests/fixtures/naturalearth_lowres"
    countries = pyogrio.read_dataframe(source, where="name NOT IN ('Antarctica', 'Greenland')")
    land = countries.make_valid().union_all()
    shapely.prepare(land)
    side = 1 / CELLS_A_DEGREE
    west = np.arange(-180, 180, side)
    yield "# Cells of a quarter of a degree that are all land, from Natural Earth (public domain)."
    yield "# A line has a row, counted from 90 S, and runs of columns, counted from 180 W."
    for row, south in enumerate(np.arange(-90, 90, side)):
        inside = shapely.contains(land, shapely.box(west, south, west + side, south + side))
        runs = np.flatnonzero(np.diff(inside, prepend=False, append=False)).reshape(-1, 2)
        if len(runs):
            yield " ".join([str(row), *(f"{start}:{stop}" for start, stop in runs)])


if __name__ == "__main__":
    table = Path(__file__).parents[2] / "worker/metrics/inland.txt"
    table.write_text("".join(f"{line}\n" for line in inland_table()))
