"""The default method: a network proposes roofs, and a scorer weighs the evidence for each."""

import hashlib
from functools import cache
from pathlib import Path

from detector.fused.model import load_model
from detector.types import Footprint, Method, Tile

SHIPPED_MODEL = Path(__file__).with_name("model.onnx")
_MIN_CONFIDENCE = 0.25


def _method(path: Path) -> Method:
    def find(tile: Tile) -> list[Footprint]:
        model = load_model(path)
        polygons, cues = model.propose(tile)
        return list(map(Footprint, polygons, model.scorer.confidence(cues).round(3).tolist()))

    def release() -> None:
        load_model(path).release()

    return Method(find=find, release=release, min_confidence=_MIN_CONFIDENCE)


def with_model(path: Path | str) -> Method:
    """The method with other weights. Raises ValueError if the file is not a Rooftrace model."""
    load_model(Path(path))
    return _method(Path(path))


@cache
def model_digest(path: Path | str | None) -> str:
    return hashlib.sha256(Path(path or SHIPPED_MODEL).read_bytes()).hexdigest()[:16]


METHOD = _method(SHIPPED_MODEL)
