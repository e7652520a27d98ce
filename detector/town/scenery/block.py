"""The box from which all that is built is made."""

import math
from typing import NamedTuple

from numpy.random import Generator


class Block(NamedTuple):
    """A box under a roof: a wing of a house, or with `number` 0 a car, a fence or paving."""

    x: float
    y: float
    turn: float
    length: float
    width: float
    eaves: float
    tone: float
    number: float = 0
    pitch: float = 0
    hipped: float = 0
    patchiness: float = 0
    opacity: float = 1
    bow: float = 0
    """The length over which one end narrows to a point."""

    def at(self, along: float, across: float) -> tuple[float, float]:
        cos, sin = math.cos(self.turn), math.sin(self.turn)
        return self.x + along * cos - across * sin, self.y + along * sin + across * cos

    def moved(self, along: float, across: float) -> "Block":
        x, y = self.at(along, across)
        return self._replace(x=x, y=y)

    def turned(self) -> "Block":
        """The same box, with its ridge running the other way."""
        return self._replace(turn=self.turn + math.pi / 2, length=self.width, width=self.length)

    def beside(self, rng: Generator, length: float, width: float, gap: float) -> "Block":
        """Another box, along one of this one's sides."""
        across = either_sign(rng) * ((self.width + width) / 2 + gap)
        moved = self.moved(self.length * rng.uniform(-0.5, 0.5), across)
        return moved._replace(length=length, width=width)


def either_sign(rng: Generator) -> int:
    return 1 if rng.random() < 0.5 else -1
