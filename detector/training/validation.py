"""Measures a model on chips that it never saw, in the product's own contrast."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path
from statistics import fmean

import cv2
import numpy as np
import shapely
from numpy.random import Generator
from shapely import Polygon

from detector.fused import METHOD
from detector.fused.model import Model, candidates
from detector.fused.network import Network
from detector.fused.scorer import Scorer
from detector.outline import trace
from detector.scan.contrast import to_grey
from detector.scores import Tally, tally
from detector.town.light import Light
from detector.town.scenery.ground import Ground
from detector.town.scenery.ruins import paint_ruins
from detector.training.data.chips import Chip, group
from detector.training.data.cutting import PIXEL_M
from detector.training.data.sensor import coarsened, degraded, local_contrast, panchromatic
from detector.types import Array, Footprint, Grey, Mask, Tile, heading

_CHIPS_A_PLACE = 24
_COARSE_M = 2.2
_LOOKS_AT_RUINS = 3


@dataclass(frozen=True)
class Sample:
    """A chip as one sensor sees it."""

    chip: Chip
    tile: Tile
    truth: list[Polygon]
    is_coarse: bool = False


@dataclass(frozen=True)
class Prediction:
    sample: Sample
    polygons: Array
    cues: Array

    def footprints(self, scorer: Scorer) -> list[Footprint]:
        """Those that the product would publish, but for any on ground that has no labels."""
        chip, confidence = self.sample.chip, scorer.confidence(self.cues)
        kept = confidence >= METHOD.min_confidence
        if (unknown := chip.unknown) is not None and chip.treatment.is_scored:
            centres = shapely.get_coordinates(shapely.point_on_surface(self.polygons))
            pixels = (centres * PIXEL_M / chip.pixel_m).astype(int)
            x, y = np.clip(pixels, 0, np.subtract(unknown.shape[::-1], 1)).T
            kept &= ~unknown[y, x]
        return list(map(Footprint, self.polygons[kept], confidence[kept]))

    def score(self, scorer: Scorer) -> Tally:
        score = tally(self.footprints(scorer), self.sample.truth, unit_m=PIXEL_M)
        return replace(score, searched_area=float(self.sample.tile.valid.sum()) * PIXEL_M**2)


def samples(chips: list[Chip], seed: int) -> Iterator[Sample]:
    """Each chip that can be scored: as it is, and as two other sensors and a coarse one see it."""
    rng = np.random.default_rng(seed)
    for chip in _scored(rng, chips):
        image, valid = _enlarged(chip)
        plain = as_it_is(chip)
        yield plain
        for shadow in (chip.shadow_azimuth, None):
            other = degraded(rng, chip.exposed(panchromatic(rng, image)))
            grey = local_contrast(rng, other, valid)
            yield replace(plain, tile=replace(plain.tile, grey=grey, shadow_azimuth=shadow))
        coarse = coarsened(rng, chip.exposed(_mean_band(image)), _COARSE_M, chip.pixel_m)
        yield replace(plain, tile=_tile(chip, 255 * coarse, valid), is_coarse=True)


def predict(network: Network, seen: Iterable[Sample]) -> Iterator[Prediction]:
    for sample in seen:
        logits = network.infer(sample.tile.grey, sample.tile.shadow_azimuth)
        yield Prediction(sample, *candidates(sample.tile, logits))


def report(network: Network, scorer: Scorer, chips: list[Chip], seed: int) -> Iterator[str]:
    """Lines of scores: for each place, then for sizes, coarse pixels, ruins and repeated looks."""
    sharp, coarse = defaultdict[str, Tally](Tally), defaultdict[str, Tally](Tally)
    for each in predict(network, samples(chips, seed)):
        (coarse if each.sample.is_coarse else sharp)[each.sample.chip.place] += each.score(scorer)
    for place, score in sharp.items():
        matched = f"F1 {score.f1:.3f}, area IoU {score.area_quality:.3f}, " * (score.truth > 0)
        yield f"{place}: {matched}{score.false_per_km2:.0f} false buildings a km2"
    if (pooled := sum(sharp.values(), Tally())).truth:
        yield f"mean F1: {_mean_f1(sharp):.3f}, and {_mean_f1(coarse):.3f} at {_COARSE_M} m"
        yield f"found: {pooled.recall_small:.1%} of small, {pooled.recall_large:.1%} of large"
    if (ruins := score_ruins(network, scorer, chips, seed)).truth:
        yield f"painted ruins with a footprint: {ruins.touched} of {ruins.truth}"
    if (looks := score_repeats(network, scorer, chips)).found:
        yield f"footprints that overlap nothing in the next look: {looks.stray} of {looks.found}"


def score_model(path: Path, chips: list[Chip]) -> Tally:
    """Scores a model file, with its screen, on chips as they are."""
    model = Model(path)
    found = (Prediction(each, *model.propose(each.tile)) for each in map(as_it_is, chips))
    return sum((each.score(model.scorer) for each in found), Tally())


def score_ruins(network: Network, scorer: Scorer, chips: list[Chip], seed: int) -> Tally:
    """Wreck some of each chip's buildings, and score footprints against the ruins."""
    rng = np.random.default_rng(seed)
    sharp = [chip for chip in _scored(rng, chips) if chip.pixel_m == PIXEL_M and chip.labels.any()]
    ruined = (_ruined(rng, chip) for chip in sharp * _LOOKS_AT_RUINS)
    return sum((each.score(scorer) for each in predict(network, ruined)), Tally())


def score_repeats(network: Network, scorer: Scorer, chips: list[Chip]) -> Tally:
    """Score the footprints of each look at a site against those of the next look."""
    score = Tally()
    for looks in group(lambda chip: chip.site, chips).values():
        if len(looks) > 1:
            found = [each.footprints(scorer) for each in predict(network, map(as_it_is, looks))]
            for earlier, later in pairwise(found):
                score += tally(earlier, [each.polygon for each in later], unit_m=PIXEL_M)
    return score


def _mean_f1(places: dict[str, Tally]) -> float:
    return fmean(score.f1 for score in places.values() if score.truth)


def _scored(rng: Generator, chips: list[Chip]) -> list[Chip]:
    """A few chips of each place whose labels are good enough to score by."""
    scored = (chip for chip in chips if chip.treatment.is_scored and chip.unknown is None)
    return [
        members[pick]
        for members in group(lambda chip: chip.place, scored).values()
        for pick in rng.permutation(len(members))[:_CHIPS_A_PLACE]
    ]


def as_it_is(chip: Chip) -> Sample:
    image, valid = _enlarged(chip)
    outlines = trace(chip.labels, chip.pixel_m, square=False).values()
    truth = [shapely.transform(each, lambda xy: xy * chip.pixel_m / PIXEL_M) for each in outlines]
    return Sample(chip, _tile(chip, _mean_band(image), valid), truth)


def _ruined(rng: Generator, chip: Chip) -> Sample:
    side = min(chip.labels.shape)
    grey, labels, valid = (each[:side, :side] for each in (chip.grey, chip.labels, chip.valid))
    light = Light.draw(rng, np.array(heading(chip.shadow_azimuth or 0)))
    ground = Ground(chip.exposed(grey), labels.copy(), valid, light)
    paint_ruins(rng, ground)
    ruins = trace(labels * (ground.labels == 0), PIXEL_M, square=False).values()
    middles = [each.buffer(-4) for each in ruins]  # which a neighbour's outline does not reach
    return Sample(chip, _tile(chip, 255 * ground.grey, valid), middles)


def _enlarged(chip: Chip) -> tuple[Array, Mask]:
    """The chip's image and validity on the network's grid."""
    zoom = chip.pixel_m / PIXEL_M
    image = cv2.resize(chip.image, None, fx=zoom, fy=zoom, interpolation=cv2.INTER_CUBIC)
    return image, cv2.resize(chip.valid.view(np.uint8), image.shape[1::-1]) > 0


def _mean_band(image: Array) -> Grey:
    return np.atleast_3d(image).mean(axis=2, dtype=np.float32)


def _tile(chip: Chip, values: Array, valid: Mask) -> Tile:
    grey = to_grey(values, valid)
    return Tile(grey=grey, valid=valid, pixel_m=PIXEL_M, shadow_azimuth=chip.shadow_azimuth)
