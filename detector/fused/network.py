"""The network, run by OpenVINO."""

import io
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from detector.fused.formats import FORMAT_KEY, FORMATS, Format, Step
from detector.fused.runtime import load_openvino
from detector.fused.squares import SIDES_PX, Span, cheapest_side, padded, spans
from detector.scan.tiling import Window
from detector.types import Array, Grey, heading

_OPTIONS = {
    # Tiles side by side scale better than threads within one.
    "INFERENCE_NUM_THREADS": 1,
    "NUM_STREAMS": 1,
    "ENABLE_CPU_PINNING": False,
    # For what is not quantised. Else it is bfloat16 on some processors, and results differ.
    "INFERENCE_PRECISION_HINT": "f32",
}

_openvino = load_openvino()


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
        self._compiled: dict[int, bytes] = {}
        self._idle: dict[int, list[Any]] = {side: [] for side in SIDES_PX}
        self._lock = threading.Lock()

    def infer(self, grey: Grey, shadow_azimuth: float | None) -> Array:
        """Each pixel's logits of roof and of core. A screen gives one for each cell."""
        step = (0, 0) if shadow_azimuth is None else heading(shadow_azimuth)
        side, stride = cheapest_side(grey.shape), self._format.stride
        if max(grey.shape) <= side:
            return self._infer_square(grey, side, step)

        def piece(rows: Span, columns: Span) -> Array:
            logits = self._infer_square(grey[rows.seen, columns.seen], side, step)
            return logits[:, rows.kept_at(stride), columns.kept_at(stride)]

        down, across = (spans(length, side) for length in grey.shape)
        return np.block([[piece(rows, columns) for columns in across] for rows in down])

    def release(self) -> None:
        """Frees the room for features, which the next inference takes again."""
        with self._lock:
            for request in chain(*self._idle.values()):
                request.get_compiled_model().release_memory()

    def _infer_square(self, grey: Grey, side: int, step: Step) -> Array:
        inputs = self._format.inputs(padded(grey, side), step)
        with self._request(side, inputs) as request:
            output = request.infer(inputs, share_inputs=True, share_outputs=True)[0]
            return self._format.logits(output, *Window.of(grey).shrunk(self._format.stride).shape)

    @contextmanager
    def _request(self, side: int, inputs: dict[str, Array]) -> Iterator[Any]:
        """A compiled model runs one request at a time, so each thread borrows its own."""
        with self._lock:
            request = self._idle[side].pop() if self._idle[side] else None
        request = request or self._compile(side, inputs).create_infer_request()
        yield request
        with self._lock:
            self._idle[side].append(request)

    def _compile(self, side: int, inputs: dict[str, Array]) -> Any:
        """A copy takes a seventh of the time that the first does."""
        if side in self._compiled:
            return self._core.import_model(self._compiled[side], "CPU", _OPTIONS)
        model = self._model.clone()
        model.reshape({name: each.shape for name, each in inputs.items()})
        compiled = self._core.compile_model(model, "CPU", _OPTIONS)
        self._compiled[side] = compiled.export_model().getvalue()
        return compiled
