"""Reading chips, holding some back, and labelling them by vote. None of it needs torch."""

import cv2
import numpy as np

from detector.fused import SHIPPED_MODEL
from detector.fused.model import load_model
from detector.training.data.chips import UNKNOWN, Treatment, load_chips, rendered_chips, split
from detector.training.voting import vote


def write_chips(folder, rows, label=1):
    """Rows of a name, a place and a site. All share one file of labels."""
    cv2.imwrite(str(folder / "labels.png"), np.eye(8, dtype=np.uint16) * label)
    lines = ["image,labels,place,site,pixel_m"]
    for name, place, site in rows:
        cv2.imwrite(str(folder / f"{name}.png"), np.full((8, 8), 99, np.uint8))
        lines.append(f"{name}.png,labels.png,{place},{site},0.5")
    (folder / "index.csv").write_text("\n".join(lines))


def test_no_name_of_a_place_is_special(tmp_path):
    write_chips(tmp_path, [(place, place, "") for place in ("dubai", "boston", "bare-forest")])
    assert {chip.treatment for chip in load_chips(tmp_path)} == {Treatment()}


def test_a_table_says_how_each_place_is_treated(tmp_path):
    write_chips(tmp_path, [("a", "lima", "")])
    (tmp_path / "places.csv").write_text("place,share,slack_px,scored\nlima,2.5,4,no\n")
    assert load_chips(tmp_path)[0].treatment == Treatment(share=2.5, slack_px=4, is_scored=False)


def test_a_place_with_no_building_is_bare(tmp_path):
    write_chips(tmp_path, [("a", "lima", "")], label=0)
    assert load_chips(tmp_path)[0].is_bare


def test_unknown_ground_is_no_building(tmp_path):
    write_chips(tmp_path, [("a", "lima", "")], label=UNKNOWN)
    (chip,) = load_chips(tmp_path)
    assert (chip.unknown.sum(), chip.labels.any()) == (8, False)


def test_every_eighth_chip_is_held_back(tmp_path):
    write_chips(tmp_path, [(f"{n:02}", "lima", "") for n in range(16)])
    assert [chip.name for chip in split(load_chips(tmp_path))[1]] == ["03", "11"]


def test_a_scene_is_held_back_whole_where_the_table_asks(tmp_path):
    write_chips(tmp_path, [(f"{n}_y0_x{x}", "lima", "") for n in range(8) for x in (0, 500)])
    (tmp_path / "places.csv").write_text("place,hold_back\nlima,scenes\n")
    assert [chip.name for chip in split(load_chips(tmp_path))[1]] == ["3_y0_x0", "3_y0_x500"]


def test_the_looks_at_a_site_are_held_back_together(tmp_path):
    write_chips(tmp_path, [(f"{n}-{year}", "lima", n) for n in range(8) for year in (16, 18)])
    assert [chip.name for chip in split(load_chips(tmp_path))[1]] == ["3-16", "3-18"]


def test_the_vote_aligns_the_looks_and_labels_a_roof_that_one_of_them_hides():
    town = rendered_chips(1, first_seed=10_005)[0]
    hidden = town.image.copy()
    hidden[:, :150] = np.median(hidden)
    looks = [town.image[:300, :300], town.image[4:304, 3:303], hidden[:300, :300]]
    looks, labels = vote(load_model(SHIPPED_MODEL), looks, 0.5)
    assert np.array_equal(looks[0], looks[1])
    true = town.labels[4:300, 3:140] > 0
    voted = ((labels > 0) & (labels != UNKNOWN))[:, :137]
    assert (true & voted).sum() / (true | voted).sum() > 0.6
