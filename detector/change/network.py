"""Runs the small two-picture network, which is stored with the judge's other weights."""

import threading
from typing import Any

import numpy as np

from detector.change.cutouts import SIDE_PX, Cutouts
from detector.fused.runtime import Compiler
from detector.types import Array

INPUT = "cutouts"
OUTPUTS = ("own_roof", "other_roof", "other_hidden", "vanished")
"""Logits that the outline holds a roof in its own picture, that it holds one in the other, that
cloud or smoke hides it there, and that a roof of the first picture is not in the second. The
first only helps the network to learn."""


class PairNetwork:
    """Several threads may infer at once."""

    def __init__(self, onnx: bytes) -> None:
        self._compiler = Compiler(onnx)
        self.metadata = self._compiler.metadata
        self._idle: list[Any] = []
        self._lock = threading.Lock()

    def infer(self, cutouts: Cutouts) -> dict[str, Array]:
        """Each of OUTPUTS, with a value for each building."""
        with self._lock:
            request = self._idle.pop() if self._idle else None
        if request is None:
            compiled = self._compiler.compile({INPUT: (1, len(cutouts), SIDE_PX, SIDE_PX)})
            request = compiled.create_infer_request()
        logits = [request.infer({INPUT: planes[None]})[0][0] for planes in np.stack(cutouts, 1)]
        with self._lock:
            self._idle.append(request)
        return dict(zip(OUTPUTS, np.transpose(logits), strict=True))
