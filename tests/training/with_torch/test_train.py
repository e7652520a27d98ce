"""`rooftrace train`, from a raster and labels, through quantisation, to `detect`."""

import json
import re
from dataclasses import replace

import pytest
import shapely
import torch
from typer.testing import CliRunner

from detector.training.data.chips import rendered_chips
from detector.training.tuning import RECIPE
from tests.training.labelled import SUN, town, write_layer, write_raster
from worker.cli import app

pytestmark = pytest.mark.slow
STEPS = 25


def run(*words, **variables):
    return CliRunner().invoke(app, list(map(str, words)), env=variables)


def marked(image, buildings):
    """Paints a dark cross on every third roof, and gives the others, which are to be labelled."""
    for x, y in shapely.get_coordinates(shapely.centroid(buildings[::3])).astype(int):
        image[y - 1 : y + 2, x - 5 : x + 6] = image[y - 5 : y + 6, x - 1 : x + 2] = 1
    return [each for index, each in enumerate(buildings) if index % 3]


@pytest.fixture
def clock(monkeypatch):
    """Makes each step take a second, so that the run is the same on a busy machine."""
    seconds = iter(range(10**6))
    monkeypatch.setattr("detector.training.fitting.loop.monotonic", lambda: next(seconds))


def test_it_learns_what_the_labels_say_resumes_and_serves_detect(clock, tmp_path, monkeypatch):
    monkeypatch.setattr("detector.training.tuning.rendered_chips", lambda _: rendered_chips(1))
    # So few steps need a quicker start, and more weight in the blend.
    monkeypatch.setattr("detector.training.tuning._NEW_WEIGHTS_SHARE", 0.7)
    monkeypatch.setattr("detector.training.tuning.RECIPE", replace(RECIPE, warm_up_steps=3))
    image, buildings = town()
    wanted = marked(image, buildings)
    raster, out = write_raster(tmp_path / "town.tif", image), tmp_path / "run"
    labels = write_layer(tmp_path / "labels.gpkg", wanted)

    def train(steps, labels=labels):
        return run("train", raster, "--labels", labels, *SUN, "--out", out, "--minutes", steps / 60)

    first = train(1.5)
    assert first.exit_code == 0, first.output
    assert "is no better than the shipped one" in first.stdout

    second = train(STEPS + 0.5)
    assert second.exit_code == 0, second.output
    assert "training: 1 of" not in second.stderr
    assert torch.load(next(out.glob("checkpoint*.pt")))["step"] == STEPS
    old, new = map(float, re.findall(r"(?m)^(?:shipped|new) +\d+ +(\S+)", second.stdout))
    assert new > old + 0.03
    assert "is better by" in second.stdout

    model = str(out / "model.onnx")
    assert (out / "model.onnx").stat().st_size < 2.5e6
    found = run("detect", raster, *SUN, "--out", tmp_path / "results", ROOFTRACE_MODEL=model)
    count = json.loads(found.stdout)["properties"]["rooftrace:building_count"]
    assert 0.9 * len(wanted) < count < len(buildings) - 4

    other = train(1, write_layer(tmp_path / "other.gpkg", buildings))
    assert other.exit_code == 2
    assert "another folder" in " ".join(other.stderr.replace("│", "").split())
