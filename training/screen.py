"""The screen: a small network that marks the cells in which the large one should look."""

from dataclasses import replace

from torch import Tensor, nn
from torch.nn import functional

from detector.fused.screen import shrunk
from detector.scan.tiling import CELL_PX
from training.crops import Crop
from training.encoder import Encoder
from training.layers import Convolution, Residual, read_head
from training.loss import batch_planes, stacked
from training.network import RoofNet

_STAGES = 3
"""Down to stride 8, which is a cell."""
_CHANNELS = 64
_ROOF_CELL_SHARE = 0.15
_FALSE_ALARM_WEIGHT = 8


class ScreenNet(Encoder):
    """Takes the planes of a shrunken picture, and gives a logit for each cell."""

    def __init__(self, teacher: RoofNet) -> None:
        """It starts from the first stages of a network that knows roofs."""
        super().__init__(teacher.design.stages[:_STAGES])
        self.load_state_dict(teacher.state_dict(), strict=False)
        self.blend = nn.Sequential(
            Convolution(teacher.design.stages[_STAGES - 1][-1].channels, _CHANNELS, 3),
            *(Residual(Convolution(_CHANNELS, _CHANNELS, 3)) for _ in range(2)),
        )
        self.head = nn.Conv2d(_CHANNELS, 1, 1)

    def forward(self, planes: Tensor) -> Tensor:
        return read_head(self.head, self.blend(self.encode(planes)[-1]))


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
