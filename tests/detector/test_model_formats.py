"""A model file that an earlier release wrote keeps its meaning. Never edit the samples.

samples/model-v1.onnx was written by the exporter of release 1.0.0. It is one layer that marks
bright pixels, with a scorer that weighs every cue. That release gave the expected values.
"""

from pathlib import Path

import numpy as np
import pytest

from detector.types import Tile
from worker.pipeline.method import load_method
from worker.settings import load_settings

SAMPLES = Path(__file__).with_name("samples")


@pytest.mark.parametrize(
    ("shadow_azimuth", "confidences"),
    [(0, [0.757, 0.617]), (90, [0.709, 0.608]), (None, [0.703, 0.597])],
)
def test_format_1_through_the_setting(monkeypatch, shadow_azimuth, confidences):
    monkeypatch.setenv("ROOFTRACE_MODEL", str(SAMPLES / "model-v1.onnx"))
    grey = np.full((96, 96), 0.3, np.float32)
    grey[22:30, 20:60], grey[30:50, 20:60] = 0.05, 0.9
    grey[60:85, 30:45] = grey[75:85, 45:70] = 0.8
    tile = Tile(grey=grey, valid=grey > 0, pixel_m=0.5, shadow_azimuth=shadow_azimuth)
    found = load_method(load_settings()).find(tile)
    assert [each.polygon.area for each in found] == pytest.approx([800, 624], abs=1)
    assert [each.confidence for each in found] == pytest.approx(confidences, abs=0.002)
