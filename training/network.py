"""A U-Net on EfficientNet-Lite down to stride 16, steered by the shadow direction."""

from collections.abc import Iterable
from typing import NamedTuple, Self

import torch
from torch import Tensor, nn
from torch.nn import functional

from training.designs import LITE2, Block, Design
from training.layers import Convolution, InvertedResidual, Upsampling, identity_block

RELIEF_STRIDE = 8
_STEM_CHANNELS = 32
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


class RoofNet(nn.Module):
    """Takes `planes`, whose height and width are multiples of 16."""

    def __init__(self, design: Design = LITE2) -> None:
        super().__init__()
        self.stem = Convolution(4, _STEM_CHANNELS, 3, 2)
        self.stages, skips = nn.ModuleList(), [_STEM_CHANNELS]
        for blocks in design.stages:
            self.stages.append(_stage(skips[-1], blocks))
            skips.append(blocks[-1].channels)
        widths = [skips[-1], *_DECODER_CHANNELS]
        self.rises = nn.ModuleList(
            map(Upsampling, widths, skips[-2:0:-1], _DECODER_CHANNELS, _REFINEMENTS)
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
        features, skips = self.stem(features), []
        for stage in self.stages:
            features = stage(features)
            skips.append(features)
        levels = [self.added[0](features)]
        for rise, added, skip in zip(self.rises, self.added[1:], skips[-2::-1], strict=True):
            levels.append(added(rise(levels[-1], skip)))
        length, spread, lean = _read(self.head_of_relief, self.relief(levels[1])).split(
            [1, 1, 2], 1
        )
        spread = _LEAST_SPREAD + functional.softplus(spread)
        return Maps(
            _read(self.head, levels[-1]),
            torch.cat([length + _USUAL_LOG_LENGTH, spread, lean * LEAN_SCALE], 1),
        )

    def train(self, mode: bool = True) -> Self:
        """The encoder keeps its statistics. Without its batch's, the decoder would saturate."""
        super().train(mode)
        self.stem.eval()
        self.stages.eval()
        return self

    @torch.no_grad()
    def settle(self, batches: Iterable[Tensor]) -> None:
        """Fix the decoder's statistics at their means over batches of planes."""
        for layer in self.train().modules():
            if isinstance(layer, nn.BatchNorm2d) and layer.training:
                layer.reset_running_stats()
                layer.momentum = None
        for batch in batches:
            self(batch)
        self.eval()

    def train_front(self, *, learns: bool) -> None:
        """The layers above stride 8 see only edges, and their gradients cost a third of a step."""
        for part in (self.stem, *self.stages[:2]):
            part.requires_grad_(learns)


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


def _stage(into: int, blocks: tuple[Block, ...]) -> nn.Sequential:
    channels = [into, *(block.channels for block in blocks)]
    return nn.Sequential(
        *(
            InvertedResidual(before, *block, expand=before != _STEM_CHANNELS)
            for before, block in zip(channels, blocks, strict=False)
        )
    )


def _read(head: nn.Conv2d, features: Tensor) -> Tensor:
    weight, bias = (each.to(features.dtype) for each in (head.weight, head.bias))
    return functional.conv2d(features, weight, bias).float()
