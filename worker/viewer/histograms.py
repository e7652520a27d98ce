"""How a result's confidences and heights are spread, for the slider and the legend."""

import numpy as np

from detector.types import Array
from worker.results.footprints import open_footprints
from worker.results.stored import StoredResult

BINS = 101
"""Hundredths of confidence, or metres of height. The last holds all that is greater."""


def histograms(result: StoredResult) -> Array:
    """The counts by confidence, and below them the counts by height."""
    with open_footprints(result) as file:
        confidence, height = file.read(["confidence", "height_m"], use_threads=False).columns
    # Rounding first keeps 0.29, which is a shade less as a float, out of the bin below.
    measures = (confidence.to_numpy() * 100).round(6), height.drop_null().to_numpy()
    bins = (each.clip(0, BINS - 1).astype(int) for each in measures)
    return np.array([np.bincount(each, minlength=BINS) for each in bins])
