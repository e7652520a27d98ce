"""The network's building blocks. Each quantises to int8 as a convolution, a clip or a sum."""

import torch
from torch import Tensor, nn
from torch.nn import functional

from detector.training.network.depthwise import depthwise
from detector.training.network.relu import relu6


class Convolution(nn.Sequential):
    """A convolution, batch normalisation, and ReLU6 unless it is linear.

    Out of training mode its statistics are fixed and are folded into the kernel, which saves
    several passes over the features.
    """

    def __init__(
        self,
        into: int,
        out: int,
        size: int,
        stride: int = 1,
        *,
        groups: int = 1,
        linear: bool = False,
    ) -> None:
        super().__init__(
            nn.Conv2d(into, out, size, stride, size // 2, groups=groups, bias=False),
            nn.BatchNorm2d(out, eps=1e-3),
        )
        self.linear = linear

    def forward(self, features: Tensor) -> Tensor:
        features = self._normalised(features) if self.training else self._folded(features)
        return features if self.linear else relu6(features)

    def _normalised(self, features: Tensor) -> Tensor:
        """Threads share the layer, so it keeps statistics only while they are being measured."""
        layer, norm = self
        kernel = layer.weight.to(features.dtype)
        features = functional.conv2d(features, kernel, None, layer.stride, layer.padding)
        if norm.momentum is None:
            return norm(features)
        return functional.batch_norm(
            features, None, None, norm.weight, norm.bias, True, eps=norm.eps
        )

    def _folded(self, features: Tensor) -> Tensor:
        layer, norm = self
        gain = norm.weight / torch.sqrt(norm.running_var + norm.eps)
        kernel = (layer.weight * gain[:, None, None, None]).to(features.dtype)
        bias = (norm.bias - norm.running_mean * gain).to(features.dtype)
        if layer.groups > 1:
            return depthwise(features, kernel, bias, layer.stride[0])
        return functional.conv2d(features, kernel, bias, layer.stride, layer.padding)


class InvertedResidual(nn.Module):
    """EfficientNet's block: expand, filter each channel by itself, and project."""

    def __init__(self, into: int, out: int, size: int, stride: int, *, expand: bool) -> None:
        super().__init__()
        wide = into * 6 if expand else into
        self.residual = into == out and stride == 1
        self.layers = nn.Sequential(
            Convolution(into, wide, 1) if expand else nn.Identity(),
            Convolution(wide, wide, size, stride, groups=wide),
            Convolution(wide, out, 1, linear=True),
        )

    def forward(self, features: Tensor) -> Tensor:
        return features + self.layers(features) if self.residual else self.layers(features)


class Residual(nn.Module):
    """Dense kernels, which follow a wall across a gap and cost a CPU little for what they add."""

    def __init__(self, layers: nn.Module) -> None:
        super().__init__()
        self.layers = layers

    def forward(self, features: Tensor) -> Tensor:
        return features + self.layers(features)


def identity_block(channels: int, wide: int) -> Residual:
    """It starts by adding zero, so that depth does not slow the first steps."""
    expand, project = Convolution(channels, wide, 3), Convolution(wide, channels, 3, linear=True)
    nn.init.zeros_(project[1].weight)
    return Residual(nn.Sequential(expand, project))


class Upsampling(nn.Module):
    """Doubles the resolution and blends in the encoder's detail."""

    def __init__(self, coarse: int, skip: int, out: int, refinements: int) -> None:
        super().__init__()
        self.coarse = Convolution(coarse, out, 1, linear=True)
        self.skip = Convolution(skip, out, 1, linear=True)
        self.blend = nn.Sequential(
            Convolution(out, out, 3),
            *(Residual(Convolution(out, out, 3)) for _ in range(refinements)),
        )

    def forward(self, coarse: Tensor, skip: Tensor) -> Tensor:
        risen = functional.interpolate(self.coarse(coarse), scale_factor=2.0)
        return self.blend(functional.relu(risen + self.skip(skip)))


def read_head(head: nn.Conv2d, features: Tensor) -> Tensor:
    weight, bias = (each.to(features.dtype) for each in (head.weight, head.bias))
    return functional.conv2d(features, weight, bias).float()
