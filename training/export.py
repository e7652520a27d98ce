"""The model file that `ROOFTRACE_MODEL` takes."""

import warnings
from pathlib import Path

import onnx
import torch

from detector.fused.model import FORMAT_KEY, FORMAT_VERSION, SCORER_KEY
from detector.fused.scorer import Scorer
from training.network import RoofNet


def export_network(network: RoofNet, path: Path) -> None:
    warnings.filterwarnings("ignore", "Constant folding")  # the runtime folds what is left
    warnings.filterwarnings("ignore", "Converting a tensor")  # a kernel's size, which is fixed
    sides = {2: "height", 3: "width"}
    torch.onnx.export(
        network,
        (torch.zeros(1, 1, 64, 64), torch.zeros(1, 2)),
        path,
        input_names=["grey", "shadow"],
        output_names=["logits"],
        dynamic_axes={"grey": sides, "logits": sides},
        opset_version=17,
        dynamo=False,  # the newer exporter writes this machine's paths into the file
    )


def attach_scorer(path: Path, scorer: Scorer) -> None:
    model = onnx.load(path)
    onnx.helper.set_model_props(model, {FORMAT_KEY: FORMAT_VERSION, SCORER_KEY: scorer.to_json()})
    onnx.save(model, path)
