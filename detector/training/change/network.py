"""The two-picture network: its design, its training and its export."""

import io
import math
import warnings

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from detector.change.cutouts import SIDE_PX
from detector.change.network import INPUT
from detector.training.fitting.muon import Muon
from detector.training.fitting.progress import say
from detector.training.network.precision import FAST_FLOAT
from detector.types import Array

_BATCH = 96
_LEARNING_RATE, _WARM_UP_STEPS = 8e-3, 20
_SMOOTHING = 0.02
"""Some labels are wrong, so no target is quite 0 or 1."""


def _layer(inputs: int, outputs: int, stride: int = 1, kernel: int = 3) -> nn.Sequential:
    convolution = nn.Conv2d(inputs, outputs, kernel, stride, (kernel - 1) // 2, bias=False)
    return nn.Sequential(convolution, nn.BatchNorm2d(outputs), nn.ReLU(inplace=True))


class TwinNetwork(nn.Module):
    """One encoder reads each picture with the outline. Heads judge one picture, or the two."""

    def __init__(self) -> None:
        super().__init__()
        self.encoder = nn.Sequential(_layer(2, 16, 2, 4), _layer(16, 32, 2), _layer(32, 32))
        self.single = nn.Sequential(_layer(32, 48, 2), _layer(48, 48))
        self.joint = nn.Sequential(_layer(64, 48, 2), _layer(48, 48))
        self.single_logits = _head(160, 2)
        self.joint_logit = _head(2 * 160 + 128 + 96, 1)

    def forward(self, cutouts: Tensor) -> Tensor:
        """From planes of mask, own picture and other picture to the logits of OUTPUTS."""
        mask = cutouts[:, :1]
        masks = torch.cat([mask, mask])
        greys = torch.sqrt(torch.cat([cutouts[:, 1:2], cutouts[:, 2:]]) + 0.05)
        # Detail is faint beside the tones of a picture, and would be learnt only slowly.
        greys = (greys - 0.65) * 2 + (greys - _blurred(greys)) * 10
        planes = torch.cat([masks - 0.3, greys], dim=1)
        features = self.encoder(planes.contiguous(memory_format=torch.channels_last))
        own, other = features.chunk(2)
        likeness = torch.cat([own * other, (own - other).abs()], dim=1)
        alone = torch.cat([_pooled(each, masks) for each in (features, self.single(features))], 1)
        together = [_pooled(each, mask) for each in (likeness, self.joint(likeness))]
        own_logits, other_logits = self.single_logits(alone).chunk(2)
        vanished = self.joint_logit(torch.cat([*together, *alone.chunk(2)], dim=1))
        return torch.cat([own_logits[:, :1], other_logits, vanished], dim=1)


def _head(inputs: int, outputs: int) -> nn.Sequential:
    return nn.Sequential(
        nn.BatchNorm1d(inputs), nn.Linear(inputs, 48), nn.ReLU(), nn.Linear(48, outputs)
    )


def _blurred(planes: Tensor) -> Tensor:
    return functional.interpolate(functional.avg_pool2d(planes, 4), scale_factor=4, mode="bilinear")


def _pooled(features: Tensor, mask: Tensor) -> Tensor:
    """The mean of each feature within the outline, and over the whole square."""
    inside = functional.avg_pool2d(mask, SIDE_PX // int(features.shape[2])).flatten(1) + 1e-3
    inside = inside / inside.sum(dim=1, keepdim=True)
    weights = torch.stack([inside, torch.ones_like(inside) / int(inside.shape[1])], dim=1)
    return (weights @ features.flatten(2).transpose(1, 2)).flatten(1)


def fit_network(squares: Array, targets: Array, steps: int, seed: int) -> TwinNetwork:
    """Trains on squares of bytes. A target of NaN teaches nothing."""
    torch.manual_seed(seed)
    rng, network = np.random.default_rng(seed), TwinNetwork().to(memory_format=torch.channels_last)
    kernels = [each for each in network.parameters() if each.ndim > 1 and len(each) > 2]
    others = [each for each in network.parameters() if each.ndim == 1 or len(each) <= 2]
    optimisers = Muon([{"params": kernels, "weight_decay": 0.05}]), torch.optim.Adam(others)
    recent = torch.zeros(targets.shape[1])
    for step in range(1, steps + 1):
        rows = rng.integers(len(squares), size=_BATCH)
        wanted = torch.from_numpy(targets[rows])
        with torch.autocast("cpu", FAST_FLOAT, enabled=torch.float32 != FAST_FLOAT):
            logits = network(_varied(rng, squares[rows]))
        smoothed = wanted.nan_to_num() * (1 - _SMOOTHING) + _SMOOTHING / 2
        losses = functional.binary_cross_entropy_with_logits(
            logits.float(), smoothed, ~wanted.isnan(), reduction="none"
        ).mean(dim=0)
        losses.sum().backward()
        rate = _LEARNING_RATE * min(step / _WARM_UP_STEPS, 1, 2 * (steps + 1 - step) / steps)
        for optimiser in optimisers:
            optimiser.param_groups[0]["lr"] = rate
            optimiser.step()
            optimiser.zero_grad()
        recent += 0.02 * (losses.detach() - recent)
        if step % math.ceil(steps / 12) == 0:
            say(f"step {step} of {steps}: losses {recent.numpy().round(3)}")
    return network.eval()


def export(network: TwinNetwork) -> bytes:
    warnings.filterwarnings("ignore", "You are using the legacy")
    warnings.filterwarnings("ignore", category=torch.jit.TracerWarning)  # all sizes are fixed
    file = io.BytesIO()
    torch.onnx.export(
        network.to(memory_format=torch.contiguous_format),
        (torch.zeros(1, 3, SIDE_PX, SIDE_PX),),
        file,
        input_names=[INPUT],
        output_names=["logits"],
        opset_version=17,
        dynamo=False,  # the newer exporter writes this machine's paths into the file
    )
    return file.getvalue()


def _varied(rng: np.random.Generator, squares: Array) -> Tensor:
    """The batch turned and flipped, with another tone curve for each picture."""
    turned = np.rot90(squares[..., :: rng.choice([-1, 1])], int(rng.integers(4)), (2, 3))
    planes = torch.from_numpy(turned.copy()).float() / 255
    gammas, gains = torch.from_numpy(rng.lognormal(0, 0.15, (2, len(planes), 2, 1, 1))).float()
    planes[:, 1:] = (planes[:, 1:] ** gammas * gains).clamp(0, 1)
    return planes
