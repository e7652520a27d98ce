"""`python -m detector.training DATA... --out FOLDER`: train on chips and write a model file."""

import argparse
from pathlib import Path

from detector.fused.model import load_model
from detector.training.data.chips import load_chips, split
from detector.training.fitting.progress import say
from detector.training.fitting.recipe import Recipe
from detector.training.validation import report


def main() -> None:
    parser = _parser()
    options = parser.parse_args()
    if min(options.steps, options.threads) < 1:
        parser.error("--steps and --threads must be at least 1")
    try:
        _run(options)
    except (OSError, ValueError, FloatingPointError) as error:
        parser.error(str(error))


def _run(options: argparse.Namespace) -> None:
    say(f"reading {', '.join(map(str, options.data))}")
    chips = [chip for folder in options.data for chip in load_chips(folder, options.places)]
    if options.score:
        model, held_back = load_model(options.score), split(chips, options.leave_out)[1]
        for line in report(model.network, model.scorer, held_back, options.seed):
            say(f"validation, {line}")
        return
    from detector.training.run import branch, train  # torch takes seconds to import

    recipe = Recipe(
        steps=options.steps,
        learning_rate=options.learning_rate,
        seed=options.seed,
        leave_out=options.leave_out,
    )
    if options.cool_down:
        recipe = branch(options.cool_down, options.out, recipe)
    new_screen = not options.cool_down
    train(chips, options.start_from, options.out, recipe, options.threads, new_screen=new_screen)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="python -m detector.training", description=__doc__)
    add = parser.add_argument
    add_goal = parser.add_mutually_exclusive_group(required=True).add_argument
    add("data", type=Path, nargs="+", help="folders, each with index.csv and its chips")
    add_goal("--out", type=Path, help="the run's folder; run again to resume")
    add_goal("--score", type=Path, metavar="MODEL", help="only print a model's validation scores")
    add("--places", type=Path, help="how to treat each place; by default, a folder's places.csv")
    add("--start-from", type=Path, help="weights to go on from, such as a run's roofnet.pt")
    add("--cool-down", type=Path, metavar="RUN", help="finish a copy of this run in --steps more")
    add("--steps", type=int, default=Recipe.steps)
    add("--learning-rate", type=float, default=Recipe.learning_rate)
    add("--seed", type=int, default=Recipe.seed)
    add("--leave-out", nargs="+", default=[], metavar="PLACE", help="validate on all of these")
    add("--threads", type=int, default=2, help="1 or 2; it changes the speed and nothing else")
    return parser


if __name__ == "__main__":
    main()
