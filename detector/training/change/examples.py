"""Turns pairs of pictures into examples: squares for the network, and cues for the stages."""

from collections.abc import Iterator
from dataclasses import dataclass

import cv2
import numpy as np
import shapely
from numpy.random import Generator

from detector.change.align import draw
from detector.change.cutouts import cut_out
from detector.change.side import PIXEL_M, Side
from detector.outline import trace
from detector.outline.overlaps import polygons_of
from detector.training.change.pairs import Pair
from detector.types import Array, Grey, Method, Tile

_LEAST_AREA_PX = 40
_MOST_BUILDINGS = 14
"""From one pair, so that dense towns do not drown the rest."""
_HIDING_OPACITY, _CLEAR_OPACITY = 0.92, 0.7
_MISREGISTRATION_PX = 1.3
"""The standard deviation of what local alignment leaves over."""


@dataclass(frozen=True)
class Truth:
    """A value for each outline."""

    is_building: Array
    is_missing: Array
    """It is a building, and the second picture lacks it."""
    cloud: Array

    @classmethod
    def of(cls, outlines: Array, pair: Pair) -> "Truth":
        planes = np.stack([pair.labels > 0, np.isin(pair.labels, pair.missing), pair.cloud])
        means = np.zeros((len(outlines), 3))
        for index in range(len(outlines)):
            inside = draw(outlines[index : index + 1], np.zeros(pair.own.shape, np.uint8)) > 127
            means[index] = planes[:, inside].mean(axis=1) if inside.any() else 0
        roof, missing, cloud = means.T
        return cls(roof > 0.25, (roof > 0.25) & (missing > 0.6 * roof), cloud)

    @property
    def is_clear(self) -> Array:
        return self.cloud < _CLEAR_OPACITY


def network_examples(rng: Generator, pair: Pair) -> Iterator[tuple[Array, Array]]:
    """Squares as bytes, with a target for each of the network's outputs, or NaN for none."""
    outlines = rng.permutation(drawn_outlines(rng, pair))[:_MOST_BUILDINGS]
    outlines = np.concatenate([outlines, _open_plots(rng, pair)])
    if not len(outlines):
        return
    truth, steps = Truth.of(outlines, pair), misregistration(rng, len(outlines))
    cutouts = cut_out(outlines, steps, pair.own, pair.other)
    if rng.random() < 0.3:  # with no first picture, the second is fitted to the outline
        cutouts = cutouts._replace(other=cut_out(outlines, steps, None, pair.other).other)
    targets = np.column_stack(
        [
            truth.is_building,
            np.where(truth.is_clear, truth.is_building & ~truth.is_missing, np.nan),
            np.select([truth.is_clear, truth.cloud > _HIDING_OPACITY], [0, 1], np.nan),
            np.where(truth.is_clear, truth.is_missing, np.nan),
        ]
    )
    squares = np.round(np.stack(cutouts, axis=1) * 255).astype(np.uint8)
    yield from zip(squares, targets.astype(np.float32), strict=True)


def drawn_outlines(rng: Generator, pair: Pair) -> Array:
    """The true outlines, each a little off in place and size, as a layer or a detector has them."""
    outlines = np.array(list(trace(pair.labels, PIXEL_M, square=False).values()), object)
    outlines = outlines[shapely.area(outlines) >= _LEAST_AREA_PX]
    boxy = rng.random(len(outlines)) < 0.2
    outlines[boxy] = shapely.oriented_envelope(outlines[boxy])
    return np.array(
        [
            shapely.affinity.translate(
                shapely.affinity.scale(each, *rng.lognormal(0, 0.07, 2)), *rng.normal(0, 0.8, 2)
            )
            for each in outlines
        ],
        object,
    )


def misregistration(rng: Generator, count: int) -> Array:
    return np.tile(rng.normal(0, _MISREGISTRATION_PX, 2), (count, 1))


def detected(method: Method, grey: Grey, pair: Pair) -> Side:
    """One picture of a pair, with the footprints that the product would keep."""
    found = method.find(Tile(grey=grey, valid=pair.valid, pixel_m=PIXEL_M))
    kept = [each for each in found if each.confidence >= method.min_confidence]
    return Side(
        outlines=polygons_of(kept),
        confidence=np.array([each.confidence for each in kept]),
        searched=shapely.union_all(
            list(trace(pair.valid.astype(np.int32), PIXEL_M, square=False).values())
        ),
        grey=grey,
        valid=pair.valid,
    )


def _open_plots(rng: Generator, pair: Pair) -> Array:
    """A few boxes on ground with no building, as false footprints are."""
    room = cv2.distanceTransform((pair.valid & (pair.labels == 0)).view(np.uint8), cv2.DIST_L2, 3)
    plots = []
    for x, y in rng.integers(8, len(room) - 8, (2, 2)):
        if room[y, x] > 6:
            half_x, half_y = rng.uniform(0.4, 0.9, 2) * min(room[y, x], 24)
            box = shapely.box(x - half_x, y - half_y, x + half_x, y + half_y)
            plots.append(shapely.affinity.rotate(box, rng.uniform(0, 90)))
    return np.array(plots, object)
