"""What a network makes of chips that it never saw, in the product's own contrast."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import cv2
import numpy as np
import shapely
from numpy.random import Generator
from shapely import Polygon

from detector.fused import METHOD
from detector.fused.model import candidates
from detector.fused.network import Network
from detector.fused.scorer import Scorer
from detector.outline import trace
from detector.scan.contrast import to_grey
from detector.scores import Tally, tally
from detector.training.data.chips import Chip, group
from detector.training.data.cutting import PIXEL_M
from detector.training.data.sensor import degraded, local_contrast, panchromatic
from detector.types import Array, Footprint, Tile

_CHIPS_A_PLACE = 24
_LOOSELY_LABELLED = {"atlanta-oblique", "dubai", "tartu"}
"""Their labels lie metres off the roofs, so a right footprint would count as a wrong one."""


@dataclass(frozen=True)
class Sample:
    """A chip as one sensor sees it."""

    chip: Chip
    tile: Tile
    truth: list[Polygon]


@dataclass(frozen=True)
class Prediction:
    sample: Sample
    polygons: Array
    cues: Array

    def score(self, scorer: Scorer) -> Tally:
        found = map(Footprint, self.polygons, scorer.confidence(self.cues))
        kept = [each for each in found if each.confidence >= METHOD.min_confidence]
        return tally(kept, self.sample.truth, unit_m=PIXEL_M)


def samples(chips: list[Chip], seed: int) -> Iterator[Sample]:
    """Each chip as it is, then as two other sensors might see it, the last with no sun."""
    rng = np.random.default_rng(seed)
    aligned = (chip for chip in chips if chip.place not in _LOOSELY_LABELLED)
    for members in group(lambda chip: chip.place, aligned).values():
        for pick in rng.permutation(len(members))[:_CHIPS_A_PLACE]:
            yield from _views(rng, members[pick])


def predict(network: Network, seen: Iterable[Sample]) -> Iterator[Prediction]:
    for sample in seen:
        logits = network.infer(sample.tile.grey, sample.tile.shadow_azimuth)
        yield Prediction(sample, *candidates(sample.tile, logits))


def report(predictions: list[Prediction], scorer: Scorer) -> Iterator[str]:
    """A line for each place."""
    scores: dict[str, Tally] = defaultdict(Tally)
    km2: dict[str, float] = defaultdict(float)
    for each in predictions:
        scores[each.sample.chip.place] += each.score(scorer)
        km2[each.sample.chip.place] += each.sample.tile.valid.sum() * PIXEL_M**2 / 1e6
    for place, score in scores.items():
        matched = f"F1 {score.f1:.3f}, area IoU {score.area_quality:.3f}, " * (score.truth > 0)
        yield f"{place}: {matched}{score.stray / km2[place]:.0f} false buildings a km2"


def _views(rng: Generator, chip: Chip) -> Iterator[Sample]:
    zoom = chip.pixel_m / PIXEL_M
    outlines = trace(chip.labels, chip.pixel_m, square=False).values()
    truth = [shapely.transform(each, lambda xy: xy * zoom) for each in outlines]
    image = cv2.resize(chip.image, None, fx=zoom, fy=zoom, interpolation=cv2.INTER_CUBIC)
    valid = cv2.resize(chip.valid.view(np.uint8), image.shape[1::-1]) > 0
    greys = [to_grey(np.atleast_3d(image).mean(axis=2), valid)]
    for _ in range(2):
        other = degraded(rng, chip.exposed(panchromatic(rng, image)))
        greys.append(local_contrast(rng, other, valid))
    for grey, shadow in zip(greys, (chip.shadow_azimuth, chip.shadow_azimuth, None), strict=True):
        yield Sample(
            chip, Tile(grey=grey, valid=valid, pixel_m=PIXEL_M, shadow_azimuth=shadow), truth
        )
