"""The steps of `detector.change`, each by itself."""

import cv2
import numpy as np
import pytest
import shapely

from detector.change.align import find_local_shifts, find_shift
from detector.change.judge import FINDING
from detector.change.match import match
from detector.change.side import Side
from detector.change.verdicts import decide
from detector.scan.contrast import to_grey
from tests.compare.passes import SIZE_PX, roofs

SHAPE = (SIZE_PX, SIZE_PX)
NOTHING = np.empty(0, object)


def pictured(image):
    return Side(outlines=NOTHING, grey=to_grey(image, np.ones(image.shape, bool)))


def detected(*outlines):
    return Side(outlines=np.array(outlines), confidence=np.full(len(outlines), 0.9))


@pytest.mark.parametrize("step", [(0, 0), (7, -3), (-20, 19), (41, 2)])
def test_the_shift_is_found_from_pictures_or_outlines_even_with_tones_reversed(town, step):
    image = town.before.town.image
    later = pictured(2100 - np.roll(image, step[::-1], (0, 1)))
    for earlier in (pictured(image), Side(outlines=roofs(town.before))):
        assert find_shift(earlier, later, SHAPE) == pytest.approx(step, abs=1.5)  # shadows pull it


def test_other_ground_gives_no_shift(town):
    image = town.before.town.image
    assert find_shift(pictured(image), pictured(image.T.copy()), SHAPE) is None
    assert find_shift(pictured(image), pictured(np.full_like(image, 500)), SHAPE) is None


def test_a_shift_that_grows_across_the_scene_is_followed(town):
    image = town.before.town.image
    stretched = cv2.warpAffine(image, np.array([[1.02, 0, 0], [0, 1, 0]]), SHAPE)
    shifts = find_local_shifts(pictured(image), pictured(stretched), SHAPE, np.array([6.0, 0]))
    places = np.array([[96, 300], [480, 300]])
    assert shifts.at(places) == pytest.approx(places * (0.02, 0), abs=2)


def test_halves_cover_a_house_and_a_house_covers_its_halves():
    house, halves = shapely.box(0, 0, 40, 20), shapely.box([0, 20], 0, [20, 40], 20)
    whole = match(detected(house), np.arange(1), detected(*halves), np.zeros((1, 2)))
    parts = match(detected(*halves), np.arange(2), detected(house), np.zeros((2, 2)))
    assert (whole.cover.tolist(), parts.cover.tolist()) == ([1], [1, 1])
    assert parts.partners.tolist() == [0, 0]


def test_an_outline_slides_onto_its_own_roof_but_not_onto_a_neighbour():
    base, neighbour = shapely.box(0, 0, 14, 14), shapely.box(18, 0, 32, 14)
    roof = shapely.affinity.translate(base, -5, 5)
    ours, still = detected(base, neighbour), np.zeros((2, 2))
    assert match(ours, np.arange(2), detected(roof), still).iou.tolist() == [1, 0]
    assert match(ours, np.arange(2), detected(neighbour), still).partners.tolist() == [-1, 0]


def street(change, is_later=False, **first):
    """Decides a row of buildings with these findings of change. `first` alters the first one's."""
    findings = np.zeros(len(change), FINDING)
    usual = {"building": 0.95, "seen": 1, "paleness": 1, "is_trusted": True}
    for name, value in (usual | {"change": change}).items():
        findings[name] = value
    for name, value in first.items():
        findings[name][0] = value
    centres = np.column_stack([np.arange(len(change)) * 20, np.zeros(len(change))])
    verdicts, confidence = decide(findings, np.full(len(change), is_later), centres)
    return verdicts[0], confidence[0]


def test_a_doubtful_building_shares_its_street_s_fate_and_a_clear_one_does_not():
    assert street([1, *[-6] * 12])[0] == "standing"
    assert street([1, *[6] * 12])[0] == "gone"
    assert street([-4, *[6] * 12])[0] == "standing"
    assert street([6, *[-6] * 12])[0] == "gone"
    assert street([6], is_later=True)[0] == "new"
    assert street([4])[1] < street([6])[1] <= 0.95


@pytest.mark.parametrize("is_later", [False, True])
@pytest.mark.parametrize(
    "cause", [{"seen": 0}, {"seen": 0.7}, {"hidden": 0.9, "paleness": 2}, {"is_trusted": False}]
)
def test_no_change_is_called_on_ground_that_was_not_seen(cause, is_later):
    assert street([9, 9, 9], is_later, **cause)[0] == "unseen"


def test_a_flat_field_is_not_taken_for_smoke():
    assert street([9], is_later=True, hidden=0.9)[0] == "new"


def test_a_weak_footprint_is_a_building_only_if_the_other_side_confirms_it():
    assert street([-5], building=0.3, support=0.9)[0] == "standing"
    assert street([5], building=0.3)[0] == ""
