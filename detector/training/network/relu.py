"""A ReLU6 that trains quickly in bfloat16, where torch's own takes a third of a step.

Read as a 16-bit integer, a bfloat16 keeps its sign and a positive one its order, so it can be
clipped without being converted.
"""

from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from detector.jit import kernel
from detector.types import Array

_SIX = np.int16(0x40C0)


def relu6(features: Tensor) -> Tensor:
    """It overwrites its input."""
    if features.dtype == torch.bfloat16:
        return _Clip.apply(features.contiguous(memory_format=torch.channels_last))
    return functional.relu6(features, inplace=True)


class _Clip(torch.autograd.Function):
    @staticmethod
    def forward(context: Any, features: Tensor) -> Tensor:
        _clip(_bits(features))
        context.mark_dirty(features)
        context.save_for_backward(features)
        return features

    @staticmethod
    def backward(context: Any, gradient: Tensor) -> Tensor:
        (features,) = context.saved_tensors
        passed = torch.empty_like(features)
        _pass_unclipped(_bits(features), _bits(gradient), _bits(passed))
        return passed


def _bits(features: Tensor) -> Array:
    return features.detach().permute(0, 2, 3, 1).contiguous().view(torch.int16).numpy().ravel()


@kernel
def _clip(bits: Array) -> None:
    for at in range(len(bits)):
        bits[at] = min(max(bits[at], np.int16(0)), _SIX)


@kernel
def _pass_unclipped(bits: Array, gradient: Array, passed: Array) -> None:
    for at in range(len(bits)):
        passed[at] = gradient[at] * ((bits[at] > 0) & (bits[at] < _SIX))
