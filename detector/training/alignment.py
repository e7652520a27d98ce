"""Checks a user's labels against the roofs that a model sees, and measures how far off they lie."""

from dataclasses import dataclass

import numpy as np
import shapely
from scipy.signal import correlate
from scipy.special import expit

from detector.fused.model import Model
from detector.outline.overlaps import polygons_of
from detector.scores import Tally, tally
from detector.training.data.chips import Chip
from detector.training.data.cutting import PIXEL_M
from detector.training.validation import as_it_is, predict
from detector.types import Array

MOST_SHIFT_M = 20
_LEAST_SHIFT_M = 1.5
"""Labels that lie closer are left where they are: a model's own roofs may be off by as much."""
_LEAST_CORRELATION = 0.3
_SURE_CONFIDENCE = 0.8
"""About nine in ten such footprints match a building."""
_FEWEST_TO_JUDGE = 10
_LOOSE_M, _LOOSE_SLACK_PX = 1.2, 3


@dataclass(frozen=True)
class Agreement:
    """How well a model's footprints and some labels fit each other."""

    found: Tally
    sure: Tally
    """Of the footprints that the model is sure of."""
    distance_m: float
    """The median, from the centre of a sure footprint to that of a label that it overlaps."""

    @property
    def is_misplaced(self) -> bool:
        """Sure footprints overlap labels, but as if by chance."""
        return self._matches_under(0.4)

    @property
    def is_loose(self) -> bool:
        """On a regular street plan, the labels of the wrong block fit this well."""
        return self._matches_under(0.75)

    @property
    def is_incomplete(self) -> bool:
        return self.sure.stray >= max(_FEWEST_TO_JUDGE, 0.15 * self.sure.found)

    @property
    def is_unseen(self) -> bool:
        return self.found.truth >= _FEWEST_TO_JUDGE and self.found.recall < 0.1

    @property
    def slack_px(self) -> int:
        """How far each label may slide in training, if they lie off their roofs one by one."""
        return _LOOSE_SLACK_PX if self.distance_m > _LOOSE_M else 0

    def _matches_under(self, share: float) -> bool:
        overlapping = self.sure.found - self.sure.stray
        return overlapping >= _FEWEST_TO_JUDGE and self.sure.matched < share * overlapping


def label_shift(model: Model, chips: list[Chip]) -> Array:
    """The (x, y) step in pixels that lays a scene's labels on its roofs. Zero if none is clear."""
    reach = round(MOST_SHIFT_M / PIXEL_M)
    products, energies = np.zeros((2 * reach + 1,) * 2), np.full(2, 1e-9)
    for chip in chips:
        tile = as_it_is(chip).tile
        known = tile.valid if chip.unknown is None else tile.valid & ~chip.unknown
        if known.any():
            chances = expit(model.network.infer(tile.grey, tile.shadow_azimuth)[0])
            roofs, labels = ((x - x[known].mean()) * known for x in (chances, chip.labels > 0))
            products += correlate(np.pad(roofs, reach), labels, "valid", "fft")
            energies += np.square(roofs).sum(), np.square(labels).sum()
    step = np.array(np.unravel_index(products.argmax(), products.shape))[::-1] - reach
    is_clear = products.max() >= _LEAST_CORRELATION * np.sqrt(energies.prod())
    is_peak = np.abs(step).max() < reach
    return step * (is_clear and is_peak and np.hypot(*step) * PIXEL_M >= _LEAST_SHIFT_M)


def measure_agreement(model: Model, chips: list[Chip]) -> Agreement:
    found, sure, distances = Tally(), Tally(), list[float]()
    for each in predict(model.network, map(as_it_is, chips)):
        footprints, truth = each.footprints(model.scorer), np.array(each.sample.truth, object)
        clear = [one for one in footprints if one.confidence >= _SURE_CONFIDENCE]
        found += tally(footprints, each.sample.truth, unit_m=PIXEL_M)
        sure += tally(clear, each.sample.truth, unit_m=PIXEL_M)
        polygons = polygons_of(clear)
        ours, theirs = shapely.STRtree(truth).query(shapely.centroid(polygons), "within")
        found_at, true_at = shapely.centroid(polygons[ours]), shapely.centroid(truth[theirs])
        distances += np.ravel(shapely.distance(found_at, true_at)).tolist()
    return Agreement(found, sure, float(np.median(distances or [0])) * PIXEL_M)
