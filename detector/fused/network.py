"""The network, run by OpenVINO."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import cv2
import numpy as np

from detector.fused.formats import FORMAT_KEY, FORMATS, Format
from detector.fused.runtime import load_openvino
from detector.types import Array, Grey, heading

HALF_TILE_PX = 592
"""Of a usual tile with its margins."""

_OPTIONS = {
    # Tiles side by side scale better than threads within one.
    "INFERENCE_NUM_THREADS": 1,
    "NUM_STREAMS": 1,
    "ENABLE_CPU_PINNING": False,
    # For what is not quantised. Else it is bfloat16 on some processors, and results differ.
    "INFERENCE_PRECISION_HINT": "f32",
}
# Each new shape of input costs about 70 ms and keeps about 10 MB, so inputs are padded to a few.
_SQUARES_PX = (192, 256, 384, HALF_TILE_PX)
_SIDES_PX = (384, 768, 1056, 2 * HALF_TILE_PX)
_STEP_PX = 256
_MOST_SHAPES = 10
_COMMON_SHAPES = {(side, side) for side in (2 * HALF_TILE_PX, HALF_TILE_PX, 192)}
"""A tile, the screen's view of it, and a small window. Compiled for one shape, the network is an
eighth faster and takes half the memory, but compiling takes half a second."""

_openvino = load_openvino()
_Shape = tuple[int, int]


@dataclass
class _Session:
    request: Any
    shapes: set[_Shape] = field(default_factory=set)


class Network:
    """Several threads may infer at once."""

    def __init__(self, file: Path | bytes, formats: dict[str, Format] = FORMATS) -> None:
        """Bytes are those of a network that is stored inside a model file."""
        self._core = _openvino.Core()
        source = str(file) if isinstance(file, Path) else io.BytesIO(file)
        path = file if isinstance(file, Path) else "a network in the model file"
        try:
            frontend = _openvino.frontend.FrontEndManager().load_by_framework("onnx")
            self._model = frontend.convert(frontend.load(source))
        except Exception as error:  # OpenVINO's errors share no base class
            raise ValueError(f"{path} cannot be read as an ONNX model") from error
        stated = dict(self._model.get_rt_info().items()).get("framework", {})
        self.metadata = {name: str(value.value) for name, value in stated.items()}
        if self.metadata.get(FORMAT_KEY) not in formats:
            raise ValueError(f"{path} is not a Rooftrace model of format {' or '.join(formats)}")
        self._format = formats[self.metadata[FORMAT_KEY]]
        self._idle: dict[_Shape | None, list[_Session]] = {
            key: [] for key in (*_COMMON_SHAPES, None)
        }

    def infer(self, grey: Grey, shadow_azimuth: float | None) -> Array:
        """Each pixel's logits of roof and of core. A screen gives one for each cell."""
        height, width = grey.shape
        step = (0, 0) if shadow_azimuth is None else heading(shadow_azimuth)
        inputs = self._format.inputs(padded(grey), step)
        with self._session(padded_shape(height, width), inputs) as request:
            output = request.infer(inputs, share_inputs=True, share_outputs=True)[0]
            return self._format.logits(output, height, width)

    def release(self) -> None:
        """Forget the models for rarer shapes, which hold the most memory."""
        self._idle[None].clear()

    @contextmanager
    def _session(self, shape: _Shape, inputs: dict[str, Array]) -> Iterator[Any]:
        """A compiled model runs one request at a time, so each thread borrows its own."""
        idle = self._idle.get(shape, self._idle[None])
        try:
            session = idle.pop()
        except IndexError:
            model = self._model.clone()
            if shape in _COMMON_SHAPES:
                model.reshape({name: each.shape for name, each in inputs.items()})
            compiled = self._core.compile_model(model, "CPU", _OPTIONS)
            session = _Session(compiled.create_infer_request())
        yield session.request
        session.shapes.add(shape)
        if len(session.shapes) <= _MOST_SHAPES:
            idle.append(session)


def padded(grey: Grey) -> Grey:
    """Mirrored, which gives fewer false roofs at the edge than a plain grey does."""
    below, beside = np.subtract(padded_shape(*grey.shape), grey.shape).tolist()
    if not below and not beside:
        return grey
    return cv2.copyMakeBorder(grey, 0, below, 0, beside, cv2.BORDER_REFLECT)


def padded_shape(height: int, width: int) -> _Shape:
    """The shape that the network is run on, which is what an input costs."""
    for side in _SQUARES_PX:
        if max(height, width) <= side:
            return side, side
    return _padded_side(height), _padded_side(width)


def _padded_side(length: int) -> int:
    return next((side for side in _SIDES_PX if length <= side), -(-length // _STEP_PX) * _STEP_PX)
