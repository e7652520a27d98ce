"""A model file: the network, with its scorer and its screen in the metadata."""

import base64
from functools import cache
from pathlib import Path

import numpy as np

from detector.fused.formats import SCREEN_FORMATS
from detector.fused.network import Network
from detector.fused.roofs import separate_roofs
from detector.fused.scorer import CUES, Scorer, measure_cues
from detector.fused.screen import screened_logits
from detector.outline import WallStyle, trace
from detector.types import Array, Tile

SCORER_KEY, SCREEN_KEY = "rooftrace:scorer", "rooftrace:screen"
WALLS = WallStyle(cost_m3=4, slant_cost=3.5, shortest_m=1.55)
"""A slanted wall costs much, since the network rounds off corners."""


class Model:
    def __init__(self, path: Path) -> None:
        self.network = Network(path)
        self.scorer = Scorer.from_json(self.network.metadata[SCORER_KEY])
        screen = self.network.metadata.get(SCREEN_KEY)
        self.screen = Network(base64.b64decode(screen), SCREEN_FORMATS) if screen else None

    def propose(self, tile: Tile) -> tuple[Array, Array]:
        """Finds a tile's candidate roofs. Gives their polygons, and a row of cues for each."""
        logits = screened_logits(self.network, self.screen, tile.grey, tile.shadow_azimuth)
        if logits is None:
            return np.empty(0, object), np.empty((0, len(CUES)))
        return candidates(tile, logits)

    def release(self) -> None:
        for network in filter(None, (self.network, self.screen)):
            network.release()


load_model = cache(Model)


def candidates(tile: Tile, logits: Array, *, square: bool = True) -> tuple[Array, Array]:
    """The polygons that the network's two maps suggest, and a row of cues for each."""
    labels = separate_roofs(logits, tile.valid)
    tile.show("roof logits", logits[0])
    tile.show("core logits", logits[1])
    tile.show("candidates", labels)
    outlines = trace(labels, tile.pixel_m, square=square, style=WALLS)
    polygons = np.array(list(outlines.values()), dtype=object)
    return polygons, measure_cues(tile, logits, labels, np.array(list(outlines), int), polygons)
