"""A U-Net on the first eleven blocks of EfficientNet-Lite0, steered by the shadow direction."""

import torch
from torch import Tensor, nn
from torch.nn import functional

from training.layers import Convolution, InvertedResidual, Upsampling, identity_block

# Channels out, kernel and stride of each block. A stage ends where the decoder takes a skip.
_STAGES = (
    ((16, 3, 1),),
    ((24, 3, 2), (24, 3, 1)),
    ((40, 5, 2), (40, 5, 1)),
    ((80, 3, 2), (80, 3, 1), (80, 3, 1), (112, 5, 1), (112, 5, 1), (112, 5, 1)),
)
# Channels of the decoder at strides 16, 8, 4 and 2, and those inside a block that is added there.
_DECODER = ((112, 128), (64, 96), (32, 64), (16, 32))
ADDED_BLOCKS = (2, 1, 1, 0)


class RoofNet(nn.Module):
    """Grey (N, 1, H, W) and the shadow's unit (x, y) step (N, 2) to logits of roof and core.

    A core is a roof less its rim, so touching buildings have separate cores. The step is zero
    when the sun is unknown. H and W are multiples of 16.
    """

    def __init__(self, added_blocks: tuple[int, ...] = ADDED_BLOCKS) -> None:
        super().__init__()
        self.stem = Convolution(4, 32, 3, 2)
        self.stages = nn.ModuleList()
        channels = 32
        for stage in _STAGES:
            blocks = []
            for out, size, stride in stage:
                blocks.append(InvertedResidual(channels, out, size, stride, expand=channels != 32))
                channels = out
            self.stages.append(nn.Sequential(*blocks))
        self.rises = nn.ModuleList(
            [Upsampling(112, 40, 64, 2), Upsampling(64, 24, 32, 1), Upsampling(32, 16, 16, 0)]
        )
        self.added = nn.ModuleList(
            nn.Sequential(*(identity_block(*widths) for _ in range(count)))
            for widths, count in zip(_DECODER, added_blocks, strict=True)
        )
        self.head = nn.Conv2d(16, 8, 1)

    def forward(self, grey: Tensor, shadow: Tensor) -> Tensor:
        return functional.pixel_shuffle(self.decode(planes(grey, shadow)), 2)

    def decode(self, features: Tensor) -> Tensor:
        """Logits at half the resolution, with each square of four pixels in the channels."""
        features, skips = self.stem(features), []
        for stage in self.stages:
            features = stage(features)
            skips.append(features)
        features = self.added[0](features)
        for rise, added, skip in zip(self.rises, self.added[1:], skips[-2::-1], strict=True):
            features = added(rise(features, skip))
        weight, bias = (each.to(features.dtype) for each in (self.head.weight, self.head.bias))
        return functional.conv2d(features, weight, bias)

    def freeze(self, stages: int) -> None:
        """Stop training the first so many stages of the encoder."""
        for part in (self.stem, *self.stages[:stages]) if stages else ():
            part.requires_grad_(False)

    def start_from(self, weights: dict[str, Tensor]) -> None:
        """Take trained weights. Added blocks that they lack stay as they are, adding nothing."""
        missing, unexpected = self.load_state_dict(weights, strict=False)
        if unexpected or any(not name.startswith("added.") for name in missing):
            raise ValueError("the weights are those of another network")


def planes(grey: Tensor, shadow: Tensor) -> Tensor:
    """The picture, its slope along the shadow direction, and that direction."""
    tone = (torch.sqrt(grey + 0.05) - 0.65) * 4
    x, y = shadow[:, 0, None, None, None], shadow[:, 1, None, None, None]
    padded = functional.pad(tone, (1, 1, 1, 1), mode="replicate")
    across = padded[..., 1:-1, 2:] - padded[..., 1:-1, :-2]
    down = padded[..., 2:, 1:-1] - padded[..., :-2, 1:-1]
    return torch.cat([tone, across * x + down * y, x.expand_as(tone), y.expand_as(tone)], 1)
