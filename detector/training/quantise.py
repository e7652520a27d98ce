"""From a float network to one of 8-bit integers, which runs about three times as fast."""

import tempfile
from collections.abc import Iterable
from pathlib import Path

import numpy as np
import onnx
from onnxruntime import quantization
from onnxruntime.quantization.shape_inference import quant_pre_process

from detector.fused.formats import PLANE_STEPS, PLANE_ZERO, plane_inputs
from detector.types import Array, Grey

_AS_GIVEN = {
    "scale": np.array(1 / PLANE_STEPS, np.float32),
    "zero_point": np.array(PLANE_ZERO, np.uint8),
}
"""The planes come in bytes, which must not be rounded again."""
_DEPTH_OF_THE_ENDS = 2


class _Calibration(quantization.CalibrationDataReader):
    def __init__(self, examples: Iterable[tuple[Grey, Array]]) -> None:
        self._inputs = (plane_inputs(grey, tuple(step)) for grey, step in examples)

    def get_next(self) -> dict[str, Array] | None:
        return next(self._inputs, None)


def quantise(source: Path, target: Path, examples: Iterable[tuple[Grey, Array]]) -> None:
    """`examples` set each layer's range: greys of one size, each with its shadow's (x, y) step."""
    with tempfile.TemporaryDirectory() as folder:
        prepared = Path(folder, "prepared.onnx")
        quant_pre_process(source, prepared, skip_symbolic_shape=True)
        nodes = onnx.load(prepared).graph.node
        planes = next(node for node in nodes if node.op_type == "Conv").input[0]
        ends = filter(_is_an_end, nodes)
        quantization.quantize_static(
            prepared,
            target,
            _Calibration(examples),
            per_channel=True,
            # Without VNNI, products of two full bytes overflow. Weights of 7 bits cannot.
            reduce_range=True,
            activation_type=quantization.QuantType.QUInt8,
            weight_type=quantization.QuantType.QInt8,
            nodes_to_exclude=[node.name for node in ends if node.op_type != "Conv"],
            extra_options={
                "CalibMovingAverage": True,
                "CalibMovingAverageConstant": 0.05,
                "TensorQuantOverrides": {planes: [_AS_GIVEN]},
            },
        )
    _widen_heads(target)


def _is_an_end(node: onnx.NodeProto) -> bool:
    """The heads, and the arithmetic outside the layers. Their names hold no layer's path."""
    return node.name.count("/") <= _DEPTH_OF_THE_ENDS


def _widen_heads(path: Path) -> None:
    """The heads' sums are given as they are, and not rounded to bytes and back."""
    model = onnx.load(path)
    readers = {node.input[0]: node for node in model.graph.node if node.input}
    for node in list(model.graph.node):
        if node.op_type == "Conv" and _is_an_end(node):
            rounding = readers[node.output[0]]
            restoring = readers[rounding.output[0]]
            node.output[0] = restoring.output[0]
            model.graph.node.remove(rounding)
            model.graph.node.remove(restoring)
    onnx.save(model, path)
