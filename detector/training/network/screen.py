"""The screen: a small network that marks the cells in which the large one should look."""

from torch import Tensor, nn

from detector.training.network.encoder import Encoder
from detector.training.network.layers import Convolution, Residual, read_head
from detector.training.network.roofnet import RoofNet

_STAGES = 3
"""Down to stride 8, which is a cell."""
_CHANNELS = 64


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
