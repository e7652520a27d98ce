"""Real houses, each planted alone on real empty ground: what a screen most easily overlooks."""

from collections.abc import Iterator
from itertools import islice

import numpy as np
from numpy.random import Generator

from detector.fused import SHIPPED_MODEL
from detector.fused.model import load_model
from detector.fused.screen import suspects
from detector.outline import trace
from detector.scan.contrast import to_grey
from detector.scan.tiling import CELL_PX
from detector.training.data.chips import Chip
from detector.training.data.cutting import PIXEL_M, crowd
from detector.training.validation import Sample, predict
from detector.types import Array, Mask, Tile, heading

_COUNTRYSIDE = ("agricultural", "beach", "chaparral", "forest", "golfcourse", "river")
_HOUSE_M2 = (40, 500)
_SIDE_PX, _PLOT_PX = 384, 96
_SHADOW_PX = 4
_MOST_TRIES = 5
"""For each house that is wanted. The network itself misses some."""


def overlooked_share(chips: list[Chip], count: int) -> float:
    """Of `count` lone houses that the network finds, those that its screen rules out."""
    missed = []
    for sample in islice(filter(_is_found, _planted(chips, count * _MOST_TRIES)), count):
        x, y = (int(at // CELL_PX) for at in sample.truth[0].centroid.coords[0])
        missed.append(not _suspects(sample.tile.grey, sample.tile.shadow_azimuth)[y, x])
    return float(np.mean(missed))


def searched_share(chips: list[Chip]) -> float:
    """Of the same ground with no house on it, what the screen fails to rule out."""
    greys = (_grey(_ground(chip)) for chip in _countryside(chips))
    return float(np.mean([_suspects(grey, 0).mean() for grey in greys]))


def _suspects(grey: Array, azimuth: float | None) -> Mask:
    model = load_model(SHIPPED_MODEL)
    assert model.screen
    return suspects(model.network, model.screen, grey, azimuth)


def _countryside(chips: list[Chip]) -> list[Chip]:
    return [chip for chip in chips if chip.place.removeprefix("bare-") in _COUNTRYSIDE]


def _planted(chips: list[Chip], tries: int) -> Iterator[Sample]:
    rng, grounds = np.random.default_rng(0), _countryside(chips)
    houses = [(chip, house) for chip in chips for house in _houses(chip)]
    for pick in rng.integers(len(houses), size=tries):
        yield _plant(rng, grounds[rng.integers(len(grounds))], *houses[pick])


def _houses(chip: Chip) -> Iterator[tuple[int, int, int]]:
    """The number of each, and the top and left of a plot around it that lies within the chip."""
    if chip.pixel_m != PIXEL_M or chip.shadow_azimuth is None:
        return
    for number, outline in trace(chip.labels, PIXEL_M, square=False).items():
        left, top = (int(at) - _PLOT_PX // 2 for at in outline.centroid.coords[0])
        fits = min(top, left, *np.subtract(chip.labels.shape, (top, left)) - _PLOT_PX) >= 0
        if fits and _HOUSE_M2[0] < outline.area * PIXEL_M**2 < _HOUSE_M2[1]:
            yield number, top, left


def _plant(rng: Generator, bare: Chip, town: Chip, house: tuple[int, int, int]) -> Sample:
    (number, top, left), (y, x) = house, rng.integers(_PLOT_PX, _SIDE_PX - 2 * _PLOT_PX, 2)
    source, plot = (np.s_[v : v + _PLOT_PX, u : u + _PLOT_PX] for v, u in ((top, left), (y, x)))
    image = _ground(bare)
    labels, roof = np.zeros(image.shape, np.int32), (town.labels[source] == number).astype(np.int32)
    shadow = np.multiply(heading(town.shadow_azimuth or 0), _SHADOW_PX)
    crowd(rng, image[plot], labels[plot], town.exposed(town.grey[source]), roof, shadow)
    grey = _grey(image)
    tile = Tile(grey=grey, valid=grey >= 0, pixel_m=PIXEL_M, shadow_azimuth=town.shadow_azimuth)
    return Sample(bare, tile, [trace(labels, PIXEL_M, square=False)[1]])


def _ground(bare: Chip) -> Array:
    """Bare chips are small, so each is mirrored outwards."""
    image = bare.exposed(bare.grey)
    return np.pad(image, [(0, _SIDE_PX - side) for side in image.shape], "symmetric")


def _grey(exposed: Array) -> Array:
    return to_grey(255 * exposed, np.ones(exposed.shape, bool))


def _is_found(sample: Sample) -> bool:
    model = load_model(SHIPPED_MODEL)
    (prediction,) = predict(model.network, [sample])
    return prediction.score(model.scorer).recall == 1
