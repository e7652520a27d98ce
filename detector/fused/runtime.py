"""Compiles networks with OpenVINO, and keeps them on disk for the next process."""

import hashlib
import io
import os
import sys
import threading
from collections import defaultdict
from typing import Any

from numba.core.codegen import get_host_cpu_features

from detector import cache

_CONVERTER = "openvino.tools.ovc"
_OPTIONS = {
    # Tiles side by side scale better than threads within one.
    "INFERENCE_NUM_THREADS": 1,
    "NUM_STREAMS": 1,
    "ENABLE_CPU_PINNING": False,
    # For what is not quantised. Else it is bfloat16 on some processors, and results differ.
    "INFERENCE_PRECISION_HINT": "f32",
}


def _import_openvino() -> Any:
    """Imports OpenVINO without its model converter, which would send a usage report."""
    hidden: dict[str, Any] = {} if _CONVERTER in sys.modules else {_CONVERTER: None}
    sys.modules.update(hidden)
    try:
        import openvino
    finally:
        for name in hidden:
            sys.modules.pop(name, None)
    return openvino


_openvino = _import_openvino()


class Compiler:
    """Compiles one ONNX network for inputs of fixed shapes. Several threads may use it at once.

    Each shape is compiled once and exported. Loading the export takes an eighth of the time.
    OpenVINO's own cache is not used, since it writes its files in place and never removes one.
    """

    def __init__(self, onnx: bytes) -> None:
        frontend = _openvino.frontend.FrontEndManager().load_by_framework("onnx")
        self._model = frontend.convert(frontend.load(io.BytesIO(onnx)))
        properties = dict(self._model.get_rt_info().items()).get("framework", {})
        self.metadata = {name: str(value.value) for name, value in properties.items()}
        self._core = _openvino.Core()
        self._digest = hashlib.sha256(onnx).hexdigest()
        self._exports: dict[str, bytes] = {}
        self._locks: dict[str, threading.Lock] = defaultdict(threading.Lock)

    def compile(self, shapes: dict[str, tuple[int, ...]]) -> Any:
        """A new compiled model, for inputs of these names and shapes."""
        name, folder = self._file_name(shapes), cache.folder("networks")
        with self._locks[name]:  # a second thread waits for the first one's export
            export = self._exports.get(name) or (cache.load(folder / name) if folder else None)
            if export is None:
                model = self._model.clone()
                model.reshape(shapes)
                compiled = self._core.compile_model(model, "CPU", _OPTIONS)
                self._exports[name] = compiled.export_model().getvalue()
                if folder:
                    cache.store(folder / name, self._exports[name])
                return compiled
            self._exports[name] = export
        return self._core.import_model(export, "CPU", _OPTIONS)

    def _file_name(self, shapes: dict[str, tuple[int, ...]]) -> str:
        """A digest of all that an export depends on. Unlike machines may share one home."""
        processor = self._core.get_property("CPU", "FULL_DEVICE_NAME"), get_host_cpu_features()
        limits = sorted(each for each in os.environ.items() if each[0].endswith("_MAX_CPU_ISA"))
        causes = self._digest, shapes, _openvino.__version__, _OPTIONS, processor, limits
        return hashlib.sha256(repr(causes).encode()).hexdigest()[:32]
