"""How wrong the network is about a batch of crops."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from detector.fused.screen import shrunk
from detector.scan.tiling import CELL_PX
from detector.training.data.crops import Crop
from detector.training.data.targets import aligned, relief_targets, targets
from detector.training.network.precision import FAST_FLOAT
from detector.training.network.roofnet import LEAN_SCALE, RELIEF_STRIDE, Maps, planes
from detector.types import Array

_ROOF_CELL_SHARE = 0.15
_FALSE_ALARM_WEIGHT = 8
_DICE_FLOOR_PX = 1000
_RELIEF_WEIGHT = 0.35
_AGREEMENT_WEIGHT = 10
_PAINTED_FLOOR = 0.2
"""Added to a crop's painted share, so that a hall weighs little more than a street of houses."""


def batch_planes(batch: list[Crop]) -> Tensor:
    grey = stacked(crop.grey[None] for crop in batch)
    inputs = planes(grey, stacked(crop.shadow for crop in batch))
    return inputs.to(FAST_FLOAT, memory_format=torch.channels_last)


def batch_loss(maps: Maps, batch: list[Crop]) -> Tensor:
    packed, relief = maps
    logits = functional.pixel_shuffle(packed, 2).contiguous()
    return (
        _roof_loss(logits, batch)
        + _AGREEMENT_WEIGHT * disagreement(logits, batch)
        + _RELIEF_WEIGHT * _relief_loss(relief, batch)
    )


def disagreement(logits: Tensor, batch: list[Crop]) -> Tensor:
    """How far the roofs differ between two looks at the same ground, as a mean over the batch.

    It compares cells and not pixels, since a roof leans another way in each look.
    """
    seconds = torch.tensor([crop.is_second_look for crop in batch]).nonzero()[:, 0]
    roofs = functional.avg_pool2d(logits[:, :1].sigmoid(), CELL_PX // 2)
    return (roofs[seconds] - roofs[seconds - 1]).square().mean((1, 2, 3)).sum() / len(batch)


def _roof_loss(logits: Tensor, batch: list[Crop]) -> Tensor:
    """Cross-entropy, and Dice by crop, so that a lone farm counts as much as a town."""
    chance, over = logits.sigmoid(), (2, 3)
    wanted, weights = stacked(
        targets(aligned(crop.labels, roofs, crop.slack_px), crop.sensor_m, crop.unknown)
        for crop, roofs in zip(batch, chance[:, 0].detach().numpy(), strict=True)
    ).split([2, 1], dim=1)
    entropy = functional.binary_cross_entropy_with_logits(logits, wanted, weights)
    shared, total = (chance * wanted * weights).sum(over), ((chance + wanted) * weights).sum(over)
    return entropy + (1 - (2 * shared + _DICE_FLOOR_PX) / (total + _DICE_FLOOR_PX)).mean()


def _relief_loss(relief: Tensor, batch: list[Crop]) -> Tensor:
    """The likelihood of a Laplace error in the length, so that the network says when it is lost."""
    wanted = stacked(relief_targets(each.roof_heights, each.light, RELIEF_STRIDE) for each in batch)
    spread, is_painted = relief[:, 1], wanted[:, 1]
    length = (relief[:, 0] - wanted[:, 0]).abs() / spread + spread.log()
    lean = ((relief[:, 2:] - wanted[:, 2:]) / LEAN_SCALE).square().sum(1) / 2
    shares = is_painted.mean((1, 2), keepdim=True)
    return ((length + lean) * is_painted / (shares + _PAINTED_FLOOR)).mean()


def screen_planes(batch: list[Crop]) -> Tensor:
    return batch_planes([replace(crop, grey=shrunk(crop.grey)) for crop in batch])


def screen_loss(logits: Tensor, batch: list[Crop]) -> Tensor:
    """A mark beside a roof is as good as one on it. A lone house counts as much as a town."""
    roofs = stacked(crop.labels[None] > 0 for crop in batch).float()
    shares = functional.avg_pool2d(roofs, CELL_PX)
    is_roof, is_empty = shares > _ROOF_CELL_SHARE, _highest_near(shares) == 0
    misses = (functional.softplus(-_highest_near(logits)) * is_roof).sum((1, 2, 3))
    false_alarms = functional.softplus(logits) * is_empty
    roof_cells = is_roof.sum((1, 2, 3)).clamp(min=1)
    return (misses / roof_cells).mean() + _FALSE_ALARM_WEIGHT * false_alarms.mean()


def _highest_near(cells: Tensor) -> Tensor:
    return functional.max_pool2d(cells, 3, 1, 1)


def stacked(arrays: Iterable[Array]) -> Tensor:
    return torch.from_numpy(np.stack(list(arrays)))
