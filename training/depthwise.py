"""A depthwise convolution that trains quickly in bfloat16.

oneDNN has fast gradients only for 3 x 3 kernels at stride 1. For the others it takes longer than
all the rest of a training step.
"""

from typing import Any

import numba
import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from detector.types import Array


class Depthwise(nn.Conv2d):
    def __init__(self, channels: int, size: int, stride: int) -> None:
        super().__init__(channels, channels, size, stride, size // 2, groups=channels, bias=False)

    def forward(self, features: Tensor) -> Tensor:
        if features.dtype != torch.bfloat16:
            return super().forward(features)
        return _Convolve.apply(features, self.weight.bfloat16(), self.stride[0])


class _Convolve(torch.autograd.Function):
    @staticmethod
    def forward(context: Any, features: Tensor, weights: Tensor, stride: int) -> Tensor:
        context.save_for_backward(features, weights)
        context.stride = stride
        channels, _, _, size = weights.shape
        return functional.conv2d(features, weights, None, stride, size // 2, groups=channels)

    @staticmethod
    def backward(context: Any, gradient: Tensor) -> tuple[Tensor, Tensor, None]:
        (features, weights), stride = context.saved_tensors, context.stride
        channels, _, _, size = weights.shape
        spread = gradient
        if stride > 1:
            spread = torch.zeros_like(features)
            spread[..., ::stride, ::stride] = gradient
        of_features = functional.conv2d(spread, weights.flip(2, 3), None, 1, size // 2, 1, channels)
        return of_features, _weight_gradient(features, gradient, size, stride), None


@torch.library.custom_op("rooftrace::depthwise_weight_gradient", mutates_args=())
def _weight_gradient(features: Tensor, gradient: Tensor, size: int, stride: int) -> Tensor:
    bits = (
        each.permute(0, 2, 3, 1).contiguous().view(torch.uint16) for each in (features, gradient)
    )
    sums = _correlate(*(each.numpy() for each in bits), size, stride)
    return torch.from_numpy(sums).permute(2, 0, 1)[:, None].bfloat16().contiguous()


@_weight_gradient.register_fake
def _weight_gradient_shape(features: Tensor, _gradient: Tensor, size: int, _stride: int) -> Tensor:
    return features.new_empty(features.shape[1], 1, size, size)


@numba.njit(fastmath=True)
def _correlate(features: Array, gradient: Array, size: int, stride: int) -> Array:
    crops, height, width, channels = features.shape
    sums = np.zeros((size, size, channels), np.float32)
    for crop, y, x in np.ndindex(crops, height // stride, width // stride):
        top, left = y * stride - size // 2, x * stride - size // 2
        here = gradient[crop, y, x]
        for row in range(max(top, 0), min(top + size, height)):
            for column in range(max(left, 0), min(left + size, width)):
                there, total = features[crop, row, column], sums[row - top, column - left]
                for channel in range(channels):
                    total[channel] += _widened(here[channel]) * _widened(there[channel])
    return sums


@numba.njit(inline="always")
def _widened(bits: int) -> np.float32:
    """A bfloat16 is the upper half of a float32."""
    return np.uint32(np.uint32(bits) << 16).view(np.float32)
