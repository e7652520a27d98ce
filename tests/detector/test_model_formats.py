"""A model file that an earlier release wrote keeps its meaning. Never edit the samples.

samples/model-v1.onnx was written by the exporter of release 1.0.0. It is one layer that marks
bright pixels, with a scorer that weighs every cue. That release gave the expected values.
samples/model-v2.onnx is its like from release 1.1.0, and weighs all four planes.
"""

from pathlib import Path

import numpy as np
import pytest

from detector.fused.formats import FORMATS
from detector.types import Tile
from worker.pipeline.plan import load_method
from worker.settings import load_settings

SAMPLES = Path(__file__).with_name("samples")


@pytest.mark.parametrize(
    ("sample", "shadow_azimuth", "confidences"),
    [
        ("model-v1.onnx", 0, [0.757, 0.617]),
        ("model-v1.onnx", 90, [0.709, 0.608]),
        ("model-v1.onnx", None, [0.703, 0.597]),
        ("model-v2.onnx", 0, [0.775, 0.645]),
        ("model-v2.onnx", 90, [0.737, 0.648]),
        ("model-v2.onnx", None, [0.732, 0.640]),
    ],
)
def test_each_format_through_the_setting(monkeypatch, sample, shadow_azimuth, confidences):
    monkeypatch.setenv("ROOFTRACE_MODEL", str(SAMPLES / sample))
    grey = np.full((96, 96), 0.3, np.float32)
    grey[22:30, 20:60], grey[30:50, 20:60] = 0.05, 0.9
    grey[60:85, 30:45] = grey[75:85, 45:70] = 0.8
    tile = Tile(grey=grey, valid=grey > 0, pixel_m=0.5, shadow_azimuth=shadow_azimuth)
    found = load_method(load_settings()).find(tile)
    assert [each.polygon.area for each in found] == pytest.approx([800, 624], abs=1)
    assert [each.confidence for each in found] == pytest.approx(confidences, abs=0.002)


def test_the_planes_of_format_2_are_as_the_manual_says():
    grey = np.random.default_rng(0).random((9, 70), np.float32)
    tone = np.pad(4 * (np.sqrt(grey + 0.05) - 0.65), 1)
    slope = 0.6 * (tone[1:-1, 2:] - tone[1:-1, :-2]) - 0.8 * (tone[2:, 1:-1] - tone[:-2, 1:-1])
    exact = 128 + 48 * np.stack(np.broadcast_arrays(tone[1:-1, 1:-1], slope, 0.6, -0.8))
    [planes] = FORMATS["2"].inputs(grey, (0.6, -0.8))["planes"]
    assert np.abs(planes - exact.clip(0, 255)).max() < 0.501


@pytest.mark.parametrize("shape", [(6, 10), (5, 7)])
def test_the_logits_of_format_2_are_unpacked(shape):
    logits = np.random.default_rng(0).random((2, 6, 10), np.float32)
    packed = logits.reshape(2, 3, 2, 5, 2).transpose(0, 2, 4, 1, 3).reshape(1, 8, 3, 5)
    assert (FORMATS["2"].logits(packed, *shape) == logits[:, : shape[0], : shape[1]]).all()
