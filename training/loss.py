"""How wrong the network is about a batch of crops."""

from collections.abc import Iterable

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from detector.types import Array
from training.crops import Crop
from training.network import RoofNet, planes
from training.precision import FAST_FLOAT
from training.targets import aligned, targets

_DICE_FLOOR_PX = 1000


def batch_loss(network: RoofNet, batch: list[Crop]) -> Tensor:
    """Cross-entropy, and Dice by crop, so that a lone farm counts as much as a town."""
    logits = _logits(network, batch)
    chance, over = logits.sigmoid(), (2, 3)
    wanted, weights = _stacked(
        targets(aligned(crop.labels, roofs, crop.slack_px))
        for crop, roofs in zip(batch, chance[:, 0].detach().numpy(), strict=True)
    ).split([2, 1], dim=1)
    entropy = functional.binary_cross_entropy_with_logits(logits, wanted, weights)
    shared, total = (chance * wanted * weights).sum(over), ((chance + wanted) * weights).sum(over)
    return entropy + (1 - (2 * shared + _DICE_FLOOR_PX) / (total + _DICE_FLOOR_PX)).mean()


def _logits(network: RoofNet, batch: list[Crop]) -> Tensor:
    grey = _stacked(crop.grey[None] for crop in batch)
    inputs = planes(grey, _stacked(crop.shadow for crop in batch))
    decoded = network.decode(inputs.to(FAST_FLOAT, memory_format=torch.channels_last))
    return functional.pixel_shuffle(decoded.float(), 2).contiguous()


def _stacked(arrays: Iterable[Array]) -> Tensor:
    return torch.from_numpy(np.stack(list(arrays)))
