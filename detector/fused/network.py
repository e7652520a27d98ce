"""The network, run by OpenVINO."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from detector.fused.formats import FORMAT_KEY, FORMATS, Format
from detector.fused.runtime import Compiler
from detector.fused.squares import SIDES_PX, Span, cheapest_side, padded, spans
from detector.scan.tiling import Window
from detector.types import Array, Grey, Step, heading


class Network:
    """Runs a network on a picture of any shape. Several threads may infer at once."""

    def __init__(self, file: Path | bytes, formats: dict[str, Format] = FORMATS) -> None:
        """Reads an ONNX file, or the bytes of a network that is stored inside a model file."""
        path = file if isinstance(file, Path) else "a network in the model file"
        try:
            self._compiler = Compiler(file.read_bytes() if isinstance(file, Path) else file)
        except Exception as error:  # OpenVINO's errors share no base class
            raise ValueError(f"{path} cannot be read as an ONNX model") from error
        self.metadata = self._compiler.metadata
        if self.metadata.get(FORMAT_KEY) not in formats:
            raise ValueError(f"{path} is not a Rooftrace model of format {' or '.join(formats)}")
        self._format = formats[self.metadata[FORMAT_KEY]]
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
        """Frees the memory of the feature maps. The next inference allocates it again."""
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
        """Lends an idle request, or a new one: a compiled model runs one request at a time."""
        with self._lock:
            request = self._idle[side].pop() if self._idle[side] else None
        if request is None:
            shapes = {name: each.shape for name, each in inputs.items()}
            request = self._compiler.compile(shapes).create_infer_request()
        yield request
        with self._lock:
            self._idle[side].append(request)
