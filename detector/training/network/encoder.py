"""The first stages of EfficientNet-Lite, on which both networks are built."""

from collections.abc import Iterable
from typing import Self

import torch
from torch import Tensor, nn

from detector.training.network.designs import EncoderBlock
from detector.training.network.layers import Convolution, InvertedResidual

_STEM_CHANNELS = 32


class Encoder(nn.Module):
    """A subclass adds the layers that read its features."""

    def __init__(self, stages: tuple[tuple[EncoderBlock, ...], ...]) -> None:
        super().__init__()
        self.stem = Convolution(4, _STEM_CHANNELS, 3, 2)
        widths = [_STEM_CHANNELS, *(blocks[-1].channels for blocks in stages)]
        self.stages = nn.ModuleList(map(_stage, widths, stages))

    def encode(self, planes: Tensor) -> list[Tensor]:
        """The features at the end of each stage."""
        features = [self.stem(planes)]
        for stage in self.stages:
            features.append(stage(features[-1]))
        return features[1:]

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


def _stage(into: int, blocks: tuple[EncoderBlock, ...]) -> nn.Sequential:
    channels = [into, *(block.channels for block in blocks)]
    return nn.Sequential(
        *(
            InvertedResidual(before, *block, expand=before != _STEM_CHANNELS)
            for before, block in zip(channels, blocks, strict=False)
        )
    )
