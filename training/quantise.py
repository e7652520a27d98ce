"""From a float network to one of 8-bit integers, which runs about three times as fast."""

import tempfile
from collections.abc import Iterable
from pathlib import Path

import numpy as np
import onnx
from onnxruntime import quantization
from onnxruntime.quantization.shape_inference import quant_pre_process

from detector.types import Array, Grey


class _Calibration(quantization.CalibrationDataReader):
    def __init__(self, examples: Iterable[tuple[Grey, Array]]) -> None:
        self._inputs = (
            {"grey": grey[None, None], "shadow": np.array([step], np.float32)}
            for grey, step in examples
        )

    def get_next(self) -> dict[str, Array] | None:
        return next(self._inputs, None)


def quantise(source: Path, target: Path, examples: Iterable[tuple[Grey, Array]]) -> None:
    """`examples` set each layer's range: greys of one size, each with its shadow's (x, y) step."""
    with tempfile.TemporaryDirectory() as folder:
        prepared = Path(folder, "prepared.onnx")
        quant_pre_process(source, prepared, skip_symbolic_shape=True)
        quantization.quantize_static(
            prepared,
            target,
            _Calibration(examples),
            per_channel=True,
            # Without VNNI, products of two full bytes overflow. Weights of 7 bits cannot.
            reduce_range=True,
            activation_type=quantization.QuantType.QUInt8,
            weight_type=quantization.QuantType.QInt8,
            nodes_to_exclude=_ends(prepared),
            extra_options={"CalibMovingAverage": True, "CalibMovingAverageConstant": 0.05},
        )


def _ends(path: Path) -> list[str]:
    """The arithmetic before the first layer and the last layer's logits need their precision."""
    nodes = onnx.load(path).graph.node
    layers = [index for index, node in enumerate(nodes) if node.op_type == "Conv"]
    return [node.name for node in (*nodes[: layers[0]], *nodes[layers[-1] :])]
