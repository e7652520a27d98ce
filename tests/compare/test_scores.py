"""`evaluate` on pairs, and floors under the scores of `compare` on real imagery."""

import json
from pathlib import Path

import numpy as np
import pyarrow as pa
import pytest
import shapely
from typer.testing import CliRunner

import rooftrace
from benchmarks import changes
from tests.compare.passes import write_layer
from worker.cli import app
from worker.labelled.changes import ChangeTally, tally_changes
from worker.results.columns import shapes_of
from worker.settings import load_settings


def test_a_label_is_called_gone_by_a_quarter_of_cover():
    labels = shapely.box(np.arange(5) * 20, 0, np.arange(5) * 20 + 10, 10)
    fates = np.array(["destroyed", "destroyed", "standing", "unclear", "standing"])
    calls = shapely.box([0, 20, 40, 60, 200, 80], 0, [3, 22, 50, 70, 210, 90], 10)
    rows = pa.table({"change": ["gone"] * 5 + ["unseen"], "geometry": shapely.to_wkb(calls)})
    tally = tally_changes(rows, labels, fates)
    assert tally == ChangeTally(2, 2, 1, 1, gone_on_nothing=1)
    assert tally.scores["f1"] == pytest.approx(0.4)
    assert (tally + tally).scores["false_gone"] == 0.5


@pytest.mark.slow
def test_evaluate_scores_the_pairs_of_a_folder(town, tmp_path):
    town.before.save("old", tmp_path / "town-1.before")
    town.after.save("new", tmp_path / "town-1.after")
    truth, features = tmp_path / "town-1.before/truth.geojson", []
    for fate, change in (("destroyed", "gone"), ("standing", "standing")):
        features += json.loads(write_layer(truth, town.truth(change), fate=fate).read_text())[
            "features"
        ]
    truth.write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    done = CliRunner().invoke(app, ["evaluate", str(tmp_path), "--json"])
    for way in ("pictures", "outlines"):
        scores = json.loads(done.stdout)["changes"]["town"][way]
        assert scores["recall"] >= 0.8
        assert scores["false_gone"] == 0
    write_layer(truth, town.truth("gone"), fate="damaged")
    done = CliRunner().invoke(app, ["evaluate", str(tmp_path)])
    assert done.exit_code == 1
    assert "one is 'damaged'" in done.stderr


@pytest.fixture
def settings(shared, tmp_path):
    return load_settings(output_url=str(tmp_path))


def test_destroyed_buildings_are_found_after_a_fire(settings):
    pictures, outlines = (each.scores for each in changes.fire(settings, step=2).values())
    assert pictures["f1"] >= 0.75
    assert pictures["false_gone"] <= 0.03
    assert outlines["f1"] >= 0.78
    assert outlines["false_gone"] <= 0.08


def test_little_is_called_changed_where_little_changed(settings):
    for counts in (changes.unchanged(settings, (2018, 2020), step=3), changes.oblique(settings)):
        assert counts["new"] + counts["gone"] <= 0.03 * counts.total()
        assert counts["unseen"] <= 0.2 * counts.total()


def test_pasted_houses_are_new(settings, tmp_path):
    assert changes.made(settings, tmp_path, step=3)["new"].f1 >= 0.85


def test_nothing_under_black_fill_is_gone(shared, tmp_path):
    before, after = (shared / f"imagery/pairs/santarosa-375.{each}" for each in ("before", "after"))
    coverage = rooftrace.detect(after, out=tmp_path).item.assets["coverage"].href
    with Path(coverage).open() as file:
        searched = [
            shapely.geometry.shape(each["geometry"])
            for each in json.load(file)["features"]
            if each["properties"]["state"] == "searched"
        ]
    layer = rooftrace.detect(before, out=tmp_path).item.assets["footprints"].href
    for earlier in (before, layer):
        rows = rooftrace.compare(earlier, after, out=tmp_path).changes
        under = ~shapely.intersects(shapely.centroid(shapes_of(rows)), shapely.union_all(searched))
        assert under.sum() > 10
        assert set(rows["change"].to_numpy()[under]) == {"unseen"}
