"""Prepares a user's imagery and labels for fine-tuning, and refuses those that cannot serve."""

from collections import defaultdict
from collections.abc import Callable

import numpy as np

from detector.fused import SHIPPED_MODEL
from detector.fused.model import load_model
from detector.training.alignment import MOST_SHIFT_M, label_shift, measure_agreement
from detector.training.data.chips import Chip
from worker.common.errors import InvalidInputError
from worker.labelled.examples import Example, hold_back

FEWEST_BUILDINGS = 50
_FEWEST_ON_A_SIDE = 10
_CHIPS_COMPARED = 12
_ADVICE = "lay them over the imagery in a GIS, and check their CRS"


def prepare(examples: list[Example], note: Callable[[str], None]) -> tuple[list[Chip], list[Chip]]:
    """Aligns each scene's labels, and gives the chips to train on and those to score on."""
    scenes = defaultdict(list)
    for example in examples:
        scenes[id(example.grid)].append(example)
    if not (count := building_count([each.chip() for each in examples])):
        detail = "no label lies on the imagery, or inside the area: check their places and CRS"
        raise InvalidInputError("labels_miss_imagery", detail)
    if count < FEWEST_BUILDINGS:
        detail = f"{count} labels lie on the imagery, and training needs {FEWEST_BUILDINGS}"
        raise InvalidInputError("too_few_labels", detail)
    aligned = [each for members in scenes.values() for each in _aligned(members, note)]
    sides = hold_back(sorted(aligned, key=lambda each: each.cut.rank))
    if min(map(building_count, sides)) < _FEWEST_ON_A_SIDE:
        detail = "the labels lie too close together to hold some back: label more ground"
        raise InvalidInputError("too_few_labels", detail)
    return sides


def building_count(chips: list[Chip]) -> int:
    """A building on the edge between two chips counts in both."""
    return sum(len(chip.building_areas) for chip in chips)


def _aligned(examples: list[Example], note: Callable[[str], None]) -> list[Example]:
    """Moves one scene's labels onto the roofs that the shipped model sees, and checks them."""
    model, scene, grid = load_model(SHIPPED_MODEL), examples[0].scene, examples[0].grid
    richest = sorted(examples, key=lambda each: -len(each.cut.buildings))[:_CHIPS_COMPARED]
    step = label_shift(model, [each.chip() for each in richest])
    agreement = measure_agreement(model, [each.moved(step, 0).chip() for each in richest])
    if agreement.is_misplaced:
        detail = (
            f"{scene}: the labels do not fit the roofs, even when moved by up to "
            f"{MOST_SHIFT_M} m: {_ADVICE}"
        )
        raise InvalidInputError("labels_misplaced", detail)
    if step.any():
        metres = np.hypot(*step) * grid.pixel_m
        azimuth = grid.from_north(np.degrees(np.arctan2(step[0], -step[1])))
        note(f"{scene}: moved the labels onto the roofs, by {metres:.1f} m towards {azimuth:.0f}°")
    if agreement.is_loose:
        note(f"{scene}: warning: the labels fit the roofs poorly: {_ADVICE}")
    if agreement.is_incomplete:
        note(
            f"{scene}: warning: {agreement.sure.stray} of {agreement.sure.found} clear buildings "
            "have no label, and will be taught as ground: --area says where labels are complete"
        )
    if agreement.is_unseen:
        note(
            f"{scene}: warning: the shipped model sees few of the labelled buildings, so their "
            f"places could not be checked: {_ADVICE}"
        )
    return [each.moved(step, agreement.slack_px) for each in examples]
