"""`python -m training DATA --out FOLDER`: train the network, fit the scorer, write the model."""

import argparse
from collections import defaultdict
from pathlib import Path

import torch

from detector.fused import METHOD
from detector.fused.model import candidates
from detector.fused.network import Network
from detector.fused.scorer import Scorer
from detector.scores import Tally, tally
from detector.types import Footprint
from training.chips import load_chips, split
from training.export import attach_scorer, export_network
from training.fit_network import Run, fit_network
from training.fit_scorer import Sighting, examples, fit_scorer, sightings


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m training", description=__doc__)
    parser.add_argument("data", type=Path, help="a folder with index.csv and its chips")
    parser.add_argument(
        "--out", dest="folder", type=Path, required=True, help="run again to resume"
    )
    parser.add_argument("--steps", type=int, default=19_500)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--learning-rate", type=float, default=2e-3)
    parser.add_argument("--start-from", type=Path, help="weights to fine-tune: training/roofnet.pt")
    run = Run(**vars(parser.parse_args()))
    try:
        validation = split(load_chips(run.data))[1]
    except (OSError, ValueError) as error:
        parser.error(str(error))
    if not validation:
        parser.error("a place needs at least four chips, so that one can be held back")
    run.folder.mkdir(parents=True, exist_ok=True)
    network, model = fit_network(run), run.folder / "model.onnx"
    torch.save(network.state_dict(), run.folder / "roofnet.pt")
    export_network(network, model)
    seen = list(sightings(Network(model), validation, run.seed))
    scorer = fit_scorer(*examples(seen), run.seed)
    attach_scorer(model, scorer)
    _report(seen, scorer)
    print(f"wrote {model}")


def _report(seen: list[Sighting], scorer: Scorer) -> None:
    places: dict[str, Tally] = defaultdict(Tally)
    for each in seen:
        polygons, cues = candidates(each.tile, each.logits)
        found = map(Footprint, polygons, scorer.confidence(cues))
        kept = [one for one in found if one.confidence >= METHOD.min_confidence]
        places[each.place] += tally(kept, each.truth, unit_m=each.tile.pixel_m)
    for place, score in places.items():
        print(f"validation, {place}: F1 {score.f1:.3f}, area IoU {score.area_quality:.3f}")


if __name__ == "__main__":
    main()
