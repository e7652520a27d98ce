"""The network's building blocks. Each quantises to int8 as a convolution, a clip or a sum."""

import torch
from torch import Tensor, nn
from torch.nn import functional

from training.depthwise import depthwise
from training.relu import relu6


class Convolution(nn.Sequential):
    """A convolution, batch normalisation with fixed statistics, and ReLU6 unless it is linear.

    The normalisation is folded into the kernel, which saves several passes over the features. It
    also leaves each crop's gradient independent of the other crops in its batch.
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
        # With no batch statistics to tame the features, each layer starts by shrinking them.
        fan_in = self[0].weight[0].numel()
        nn.init.normal_(self[0].weight, std=(0.7 if linear else 1) / fan_in**0.5)

    def forward(self, features: Tensor) -> Tensor:
        layer, norm = self
        gain = norm.weight / torch.sqrt(norm.running_var + norm.eps)
        kernel = (layer.weight * gain[:, None, None, None]).to(features.dtype)
        bias = (norm.bias - norm.running_mean * gain).to(features.dtype)
        if layer.groups > 1:
            features = depthwise(features, kernel, bias, layer.stride[0])
        else:
            features = functional.conv2d(features, kernel, bias, layer.stride, layer.padding)
        return features if self.linear else relu6(features)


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
    """It starts by adding zero, so a trained network can be grown without changing its output."""
    expand, project = Convolution(channels, wide, 3), Convolution(wide, channels, 3, linear=True)
    nn.init.zeros_(project[0].weight)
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
