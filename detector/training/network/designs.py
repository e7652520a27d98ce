"""The shapes of the network: today's, and that of release 1.0.0."""

from typing import NamedTuple


class EncoderBlock(NamedTuple):
    channels: int
    kernel: int
    stride: int = 1


class Design(NamedTuple):
    stages: tuple[tuple[EncoderBlock, ...], ...]
    """Of the encoder. Each ends where the decoder takes a skip."""
    added: tuple[tuple[int, ...], ...]
    """At strides 16, 8, 4 and 2: the channels inside each residual block that follows."""


LITE0 = Design(
    stages=(
        (EncoderBlock(16, 3),),
        (EncoderBlock(24, 3, 2), EncoderBlock(24, 3)),
        (EncoderBlock(40, 5, 2), EncoderBlock(40, 5)),
        (EncoderBlock(80, 3, 2), *[EncoderBlock(80, 3)] * 2, *[EncoderBlock(112, 5)] * 3),
    ),
    added=((), (), (), ()),
)
LITE2 = Design(
    stages=(
        (EncoderBlock(16, 3),),
        (EncoderBlock(24, 3, 2), *[EncoderBlock(24, 3)] * 2),
        (EncoderBlock(48, 5, 2), *[EncoderBlock(48, 5)] * 2),
        (EncoderBlock(88, 3, 2), *[EncoderBlock(88, 3)] * 3, *[EncoderBlock(120, 5)] * 4),
    ),
    added=((), (96,), (64,), ()),
)
