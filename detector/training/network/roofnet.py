"""A U-Net on EfficientNet-Lite down to stride 16, steered by the shadow direction."""

from typing import NamedTuple

import torch
from torch import Tensor, nn
from torch.nn import functional

from detector.training.network.designs import LITE2, Design
from detector.training.network.encoder import Encoder
from detector.training.network.layers import Convolution, Upsampling, identity_block, read_head

RELIEF_STRIDE = 8
_DECODER_CHANNELS, _REFINEMENTS = (64, 32, 16), (2, 1, 0)
"""At strides 8, 4 and 2."""
_USUAL_LOG_LENGTH = 2.0
_LEAST_SPREAD = 0.05
LEAN_SCALE = 0.25
"""The usual size of either part of a lean."""


class Maps(NamedTuple):
    logits: Tensor
    """Of roof and of core, with each square of four pixels in the channels."""
    relief: Tensor
    """For each 8 px of roof: log(1 + its shadow's pixels), the error of that, and its lean."""


class RoofNet(Encoder):
    """Takes `planes`, whose height and width are multiples of 16."""

    def __init__(self, design: Design = LITE2) -> None:
        super().__init__(design.stages)
        self.design = design
        skips = [blocks[-1].channels for blocks in design.stages]
        widths = [skips[-1], *_DECODER_CHANNELS]
        self.rises = nn.ModuleList(
            map(Upsampling, widths, skips[-2::-1], _DECODER_CHANNELS, _REFINEMENTS)
        )
        self.added = nn.ModuleList(
            nn.Sequential(*(identity_block(width, wide) for wide in wides))
            for width, wides in zip(widths, design.added, strict=True)
        )
        self.head = nn.Conv2d(widths[-1], 8, 1)
        self.relief = Convolution(widths[1], 48, 3)
        self.head_of_relief = nn.Conv2d(48, 4, 1)

    def forward(self, features: Tensor) -> Maps:
        """It computes in the number type of the planes that it is given."""
        skips = self.encode(features)
        levels = [self.added[0](skips[-1])]
        for rise, added, skip in zip(self.rises, self.added[1:], skips[-2::-1], strict=True):
            levels.append(added(rise(levels[-1], skip)))
        length, spread, lean = read_head(self.head_of_relief, self.relief(levels[1])).split(
            [1, 1, 2], 1
        )
        spread = _LEAST_SPREAD + functional.softplus(spread)
        return Maps(
            read_head(self.head, levels[-1]),
            torch.cat([length + _USUAL_LOG_LENGTH, spread, lean * LEAN_SCALE], 1),
        )


def planes(grey: Tensor, shadow: Tensor) -> Tensor:
    """The tone, its slope along the shadow's unit step, and that step, which is zero with no sun.

    The product makes the same planes in bytes, in `detector.fused.formats`.
    """
    tone = (torch.sqrt(grey + 0.05) - 0.65) * 4
    x, y = shadow[:, 0, None, None, None], shadow[:, 1, None, None, None]
    padded = functional.pad(tone, (1, 1, 1, 1))
    across = padded[..., 1:-1, 2:] - padded[..., 1:-1, :-2]
    down = padded[..., 2:, 1:-1] - padded[..., :-2, 1:-1]
    return torch.cat([tone, across * x + down * y, x.expand_as(tone), y.expand_as(tone)], 1)
