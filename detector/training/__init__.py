"""Trains the model of the `fused` method. Needs the extra `train`; see docs/fine-tuning.md."""

import os

# onnxruntime, which quantises the network, reports its use unless this is set before it loads.
os.environ["ORT_DISABLE_TELEMETRY"] = "1"
