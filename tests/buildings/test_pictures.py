"""The layer from real detections, with the pictures there for `compare` to look at."""

import json
import shutil
from dataclasses import replace

import numpy as np
import pytest
import shapely
from pyproj import Transformer

import rooftrace
from detector.scores import tally
from detector.town import render
from detector.types import Footprint, View
from tests.buildings.streets import doubled_share
from tests.compare.passes import Passes
from worker.demo.scene import RenderedScene

pytestmark = pytest.mark.slow


def shapes(rows, crs):
    convert = Transformer.from_crs(4326, crs, always_xy=True).transform
    return shapely.transform([row["shape"] for row in rows], convert, interleaved=False)


def over(rows, roof):
    return [row for row in rows if (row["shape"] & roof).area > roof.area / 2]


def test_a_town_that_is_redeveloped_and_then_restored(tmp_path, export):
    town = Passes.rendered()
    restored = replace(town.before, taken=town.before.taken.replace(year=2026))
    for item in town.save(tmp_path):
        rooftrace.detect(item, out=tmp_path / "out")
    rows = export()
    standing, gone = town.truth("standing"), town.truth("gone")
    for roofs, status in (standing, "standing"), (town.clouded(), "standing"), (gone, "gone"):
        found = [[row["status"] for row in over(rows, roof)] for roof in roofs]
        assert found.count([status]) >= 0.85 * len(roofs) > 0

    rooftrace.detect(restored.save("restored", tmp_path / "restored"), out=tmp_path / "out")
    later = export()
    ids = [
        [{row["building_id"] for row in over(each, roof)} for roof in standing]
        for each in (rows, later)
    ]
    assert ids[0] == ids[1]
    twice = [sorted(row["status"] for row in over(later, roof)) for roof in gone]
    assert twice.count(["gone", "standing"]) >= 0.75 * len(gone)


def test_stored_changes_stand_in_for_pictures_that_have_gone(tmp_path, export):
    before, after = Passes.rendered().save(tmp_path)
    changes = rooftrace.compare(before, after, out=tmp_path / "out").changes.to_pylist()
    for item in before, after:
        shutil.rmtree(item.parent)
    gone = {row["building_id"] for row in export() if row["status"] == "gone"}
    assert gone == {row["before_id"] for row in changes if row["change"] == "gone"} != set()


def test_bases_seen_from_two_sides_agree(tmp_path, export):
    scene, centres = RenderedScene.rendered(7, 64), {}
    for side in 80, 260:
        town = render(7, size_px=640, sun=scene.sun, view=View(azimuth=side, incidence=30))
        item = replace(scene, town=town).save("town", tmp_path / str(side))
        stated = json.loads(item.read_text())
        stated["properties"] |= {"view:azimuth": (side + 180) % 360, "view:incidence_angle": 30}
        item.write_text(json.dumps(stated))
        rooftrace.detect(item, out=item.parent / "out")
        for outline in "roof", "base":
            rows = export(item.parent / "out", outline=outline)
            centres[side, outline] = shapely.centroid(shapes(rows, 32631))
    roofs, bases = (
        np.median(shapely.distance(centres[80, each][:, None], centres[260, each]).min(axis=1))
        for each in ("roof", "base")
    )
    assert bases <= 1 < 4 < roofs


def test_two_real_passes_are_about_as_good_as_the_better(shared, tmp_path, export):
    for scene in "eval/california-0", "more-eval/oblique-0":
        rooftrace.detect(shared / "imagery" / scene / "item.json", out=tmp_path / "out")
    labels = json.loads((shared / "imagery/eval/california-0/truth.geojson").read_text())[
        "features"
    ]
    truth = shapes([{"shape": shapely.geometry.shape(each["geometry"])} for each in labels], 32611)
    rows = [row for row in export() if row["status"] == "standing"]
    found = list(map(Footprint, shapes(rows, 32611), (row["confidence"] for row in rows)))
    assert tally(found, truth).f1 >= 0.92
    assert doubled_share(rows) < 0.001
