"""`python -m detector.training DATA --out FOLDER`: train on chips and write a model file."""

import argparse
from dataclasses import fields
from pathlib import Path

from detector.training.fitting.progress import say
from detector.training.fitting.recipe import Recipe


def main() -> None:
    parser = _parser()
    options = parser.parse_args()
    if min(options.steps, options.threads) < 1:
        parser.error("--steps and --threads must be at least 1")
    say(f"reading {options.data}")
    from detector.training.run import train  # torch takes seconds to import

    recipe = Recipe(**{each.name: getattr(options, each.name) for each in fields(Recipe)})
    try:
        train(options.data, options.start_from, options.out, recipe, options.threads)
    except (OSError, ValueError, FloatingPointError) as error:
        parser.error(str(error))


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="python -m detector.training", description=__doc__)
    add = parser.add_argument
    add("data", type=Path, help="a folder with index.csv and its chips")
    add("--out", type=Path, required=True, help="the run's folder; run again to resume")
    add("--start-from", type=Path, help="weights to fine-tune, such as a run's roofnet.pt")
    add("--steps", type=int, default=Recipe.steps)
    add("--learning-rate", type=float, default=Recipe.learning_rate)
    add("--seed", type=int, default=Recipe.seed)
    add("--leave-out", nargs="+", default=[], metavar="PLACE", help="validate on all of these")
    add("--threads", type=int, default=2, help="1 or 2; it changes the speed and nothing else")
    return parser


if __name__ == "__main__":
    main()
