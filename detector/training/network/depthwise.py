"""A depthwise convolution that trains quickly in bfloat16.

oneDNN has fast gradients only for 3 x 3 kernels at stride 1. For the others it takes longer than
all the rest of a training step.
"""

from typing import Any

import numba
import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from detector.types import Array


def depthwise(features: Tensor, kernel: Tensor, bias: Tensor, stride: int) -> Tensor:
    if features.dtype == torch.bfloat16 and kernel.requires_grad:
        return _Convolve.apply(features, kernel, bias, stride)
    return _convolve(features, kernel, bias, stride)


def _convolve(features: Tensor, kernel: Tensor, bias: Tensor | None, stride: int) -> Tensor:
    channels, _, _, size = map(int, kernel.shape)
    return functional.conv2d(features, kernel, bias, stride, size // 2, groups=channels)


class _Convolve(torch.autograd.Function):
    @staticmethod
    def forward(
        context: Any, features: Tensor, kernel: Tensor, bias: Tensor, stride: int
    ) -> Tensor:
        context.save_for_backward(features, kernel)
        context.stride = stride
        return _convolve(features, kernel, bias, stride)

    @staticmethod
    def backward(context: Any, gradient: Tensor) -> tuple[Tensor, Tensor, Tensor, None]:
        (features, kernel), stride = context.saved_tensors, context.stride
        spread = gradient
        if stride > 1:
            spread = torch.zeros_like(features)
            spread[..., ::stride, ::stride] = gradient
        of_features = _convolve(spread, kernel.flip(2, 3), None, 1)
        of_kernel = _weight_gradient(features, gradient, kernel.shape[-1], stride)
        return of_features, of_kernel, gradient.sum((0, 2, 3)), None


@torch.library.custom_op("rooftrace::depthwise_weight_gradient", mutates_args=())
def _weight_gradient(features: Tensor, gradient: Tensor, size: int, stride: int) -> Tensor:
    feature_bits, gradient_bits = (
        each.permute(0, 2, 3, 1).contiguous().view(torch.uint16) for each in (features, gradient)
    )
    sums = _correlate(feature_bits.numpy(), gradient_bits.numpy(), size, stride)
    return torch.from_numpy(sums).permute(2, 0, 1)[:, None].bfloat16().contiguous()


@_weight_gradient.register_fake
def _weight_gradient_shape(features: Tensor, _gradient: Tensor, size: int, _stride: int) -> Tensor:
    return features.new_empty(features.shape[1], 1, size, size)


@numba.njit(fastmath=True, nogil=True, cache=True)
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
