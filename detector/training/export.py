"""The model file that `ROOFTRACE_MODEL` takes."""

import base64
import tempfile
import warnings
from collections.abc import Iterable
from pathlib import Path

import onnx
import torch
from torch import Tensor, nn

from detector.fused.formats import FORMAT_KEY, FORMAT_VERSION, PLANE_STEPS, PLANE_ZERO
from detector.fused.model import SCORER_KEY, SCREEN_KEY, load_model
from detector.fused.scorer import Scorer
from detector.training.network.encoder import Encoder
from detector.training.network.roofnet import Maps
from detector.training.quantise import quantise
from detector.types import Array, Grey

CALIBRATION_CROPS = 100


class _FromBytes(nn.Module):
    """The relief is left out. Its heights are worse than those of the fitted outline."""

    def __init__(self, network: Encoder) -> None:
        super().__init__()
        self.network = network

    def forward(self, planes: Tensor) -> Tensor:
        output = self.network((planes.float() - PLANE_ZERO) * (1 / PLANE_STEPS))
        return output.logits if isinstance(output, Maps) else output


def export_network(network: Encoder, path: Path) -> None:
    warnings.filterwarnings("ignore", "Constant folding")  # the runtime folds what is left
    warnings.filterwarnings("ignore", "Converting a tensor")  # a kernel's size, which is fixed
    names = ("planes", "logits")
    torch.onnx.export(
        _FromBytes(network).eval(),
        (torch.zeros(1, 4, 64, 64, dtype=torch.uint8),),
        path,
        input_names=names[:1],
        output_names=names[1:],
        dynamic_axes={name: {2: f"{name}_rows", 3: f"{name}_columns"} for name in names},
        opset_version=17,
        dynamo=False,  # the newer exporter writes this machine's paths into the file
    )
    _state(path, FORMAT_KEY, FORMAT_VERSION)


def int8_network(network: Encoder, examples: Iterable[tuple[Grey, Array]]) -> bytes:
    """The network as an ONNX file in 8-bit integers. `examples` are as `quantise` takes them."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "network.onnx")
        export_network(network, path)
        quantise(path, path, examples)
        return path.read_bytes()


def screen_of(path: Path) -> bytes:
    return base64.b64decode(load_model(path).network.metadata[SCREEN_KEY])


def attach_scorer(path: Path, scorer: Scorer) -> None:
    _state(path, SCORER_KEY, scorer.to_json())


def attach_screen(path: Path, screen: bytes) -> None:
    _state(path, SCREEN_KEY, base64.b64encode(screen).decode())


def _state(path: Path, key: str, value: str) -> None:
    model = onnx.load(path)
    model.metadata_props.add(key=key, value=value)
    onnx.save(model, path)
