"""The made pairs that the judge of changes is fitted on."""

import numpy as np
import pytest

from detector.training.change.examples import network_examples
from detector.training.change.pairs import Pairs
from detector.training.data.chips import Chip, rendered_chips


@pytest.mark.slow
def test_only_buildings_that_were_taken_away_are_taught_as_vanished():
    rng, towns = np.random.default_rng(0), rendered_chips(2)
    field = rng.integers(700, 900, (256, 256)).astype(np.uint16)
    pairs = Pairs([*towns, Chip("field", "fields", field, np.zeros_like(field), 0.5, None)])
    likeness = {0: [], 1: []}
    for pair in (pairs.draw(rng) for _ in range(40)):
        assert pair.kind != "unchanged" or not len(pair.missing)
        for (_, own, other), (is_building, _, _, vanished) in network_examples(rng, pair):
            if is_building and not np.isnan(vanished):
                likeness[int(vanished)].append(np.corrcoef(own.ravel(), other.ravel())[0, 1])
    assert min(map(len, likeness.values())) > 20
    assert np.nanmedian(likeness[0]) > np.nanmedian(likeness[1]) + 0.15
