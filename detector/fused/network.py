"""The network, run by onnxruntime."""

from pathlib import Path

import numpy as np
import onnxruntime

from detector.types import Array, Grey, heading

_STRIDE = 16


class Network:
    def __init__(self, path: Path) -> None:
        onnxruntime.disable_telemetry_events()
        options = onnxruntime.SessionOptions()
        # Tiles side by side scale better than threads within one.
        options.intra_op_num_threads = options.inter_op_num_threads = 1
        # A plan is kept for every input shape, and second looks come in many.
        options.enable_mem_pattern = False
        try:
            self._session = onnxruntime.InferenceSession(path, options, ["CPUExecutionProvider"])
        except Exception as error:  # onnxruntime's errors share no base class
            raise ValueError(f"{path} cannot be read as an ONNX model") from error
        self.metadata: dict[str, str] = self._session.get_modelmeta().custom_metadata_map

    def infer(self, grey: Grey, shadow_azimuth: float | None) -> Array:
        """For each pixel, the logits that it is roof, and that it is a roof's core."""
        height, width = grey.shape
        padded = np.pad(grey, ((0, -height % _STRIDE), (0, -width % _STRIDE)), mode="edge")
        step = (0, 0) if shadow_azimuth is None else heading(shadow_azimuth)
        inputs = {"grey": padded[None, None], "shadow": np.array([step], np.float32)}
        return np.ascontiguousarray(self._session.run(None, inputs)[0][0, :, :height, :width])
