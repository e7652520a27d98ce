"""From scored regions that may overlap to footprints."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from detector.classical.regions import Regions
from detector.jit import kernel
from detector.outline import trace
from detector.types import Array, Footprint, Labels, Tile

MOST_OVERLAP = 0.3


class Candidates(NamedTuple):
    """Regions, and a confidence from 0 to 1 for each."""

    regions: Regions
    confidence: Array

    @classmethod
    def join(cls, parts: Sequence[Self]) -> Self:
        regions = Regions.join([part.regions for part in parts])
        return cls(regions, np.concatenate([part.confidence for part in parts]))

    def above(self, least: float) -> Self:
        keep = self.confidence > least
        return type(self)(self.regions.where(keep), self.confidence[keep])


def paint(candidates: Candidates) -> Labels:
    """Label candidate `i` as `i + 1`, the surest first, leaving out those that are mostly taken."""
    regions = candidates.regions
    order = np.argsort(-candidates.confidence, kind="stable")
    labels = np.zeros(regions.shape, np.int32)
    _paint(regions.pixels, regions.starts, order, labels.ravel(), MOST_OVERLAP)
    return labels


def footprints(candidates: Candidates, tile: Tile) -> list[Footprint]:
    """The squared outlines of the candidates that win their ground."""
    labels = paint(candidates)
    labels *= tile.valid
    tile.show("buildings", labels)
    found = [
        Footprint(polygon, float(candidates.confidence[number - 1]))
        for number, polygon in trace(labels, tile.pixel_m).items()
    ]
    return sorted(found, key=lambda each: -each.confidence)


@kernel
def _paint(pixels: Array, starts: Array, order: Array, labels: Array, most_overlap: float) -> None:
    for region in order:
        own = pixels[starts[region] : starts[region + 1]]
        free = own[labels[own] == 0]
        if len(own) - len(free) <= most_overlap * len(own):
            labels[free] = region + 1
