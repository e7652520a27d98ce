"""The shapes of the network: today's, and that of release 1.0.0."""

from typing import NamedTuple


class Block(NamedTuple):
    channels: int
    kernel: int
    stride: int = 1


class Design(NamedTuple):
    stages: tuple[tuple[Block, ...], ...]
    """Of the encoder. Each ends where the decoder takes a skip."""
    added: tuple[tuple[int, ...], ...]
    """At strides 16, 8, 4 and 2: the channels inside each residual block that follows."""


LITE0 = Design(
    stages=(
        (Block(16, 3),),
        (Block(24, 3, 2), Block(24, 3)),
        (Block(40, 5, 2), Block(40, 5)),
        (Block(80, 3, 2), *[Block(80, 3)] * 2, *[Block(112, 5)] * 3),
    ),
    added=((), (), (), ()),
)
LITE2 = Design(
    stages=(
        (Block(16, 3),),
        (Block(24, 3, 2), *[Block(24, 3)] * 2),
        (Block(48, 5, 2), *[Block(48, 5)] * 2),
        (Block(88, 3, 2), *[Block(88, 3)] * 3, *[Block(120, 5)] * 4),
    ),
    added=((), (96,), (64,), ()),
)
