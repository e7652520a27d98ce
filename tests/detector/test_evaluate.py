"""`rooftrace evaluate` by size of building, and on ground with none."""

import json

import pytest
import rasterio
from typer.testing import CliRunner

from worker.cli import app


def test_false_buildings_are_counted_over_the_imagery_alone(shared):
    """A quarter of this scene is nodata."""
    scene = shared / "imagery/eval/vegas-0"
    report = json.loads(CliRunner().invoke(app, ["evaluate", str(scene), "--json"]).stdout)
    vegas = report["places"]["vegas"]
    with rasterio.open(scene / "pan.tif") as file:
        km2 = (file.read(1) > 0).sum() * 0.243 * 0.2996 / 1e6
    touched = vegas["detection_percentage"] * vegas["truth"]
    stray = touched * vegas["branch_factor"] / (1 - vegas["branch_factor"])
    assert vegas["false_per_km2"] == pytest.approx(stray / km2, rel=0.03)
    assert vegas["recall_small"] < vegas["recall"] < vegas["recall_medium"]
    assert report["pooled"].items() <= vegas.items()
