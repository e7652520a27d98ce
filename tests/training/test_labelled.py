"""A user's imagery and labels, for `train` and `evaluate`, as far as they need no torch."""

import json
from importlib.util import find_spec

import numpy as np
import pytest
import shapely
from typer.testing import CliRunner

from detector.training.data.chips import Chip, chip_image
from tests.training.labelled import SUN, town, write_layer, write_raster
from worker.cli import app
from worker.common.errors import InvalidInputError
from worker.inputs.arguments import Overrides
from worker.inputs.sources import find_one_source
from worker.labelled.examples import ExamplePool, hold_back
from worker.labelled.training import building_count, prepare
from worker.labelled.truth import centred_in, open_labels
from worker.pipeline.plan import open_plan
from worker.settings import load_settings

WEST = shapely.box(0, 0, 300, 768)


@pytest.fixture(scope="module")
def rendered():
    return town()


@pytest.fixture
def buildings(rendered):
    return rendered[1]


@pytest.fixture
def raster(rendered, tmp_path):
    return write_raster(tmp_path / "town.tif", rendered[0])


def examples_of(rasters, labels, area=None):
    settings = load_settings()
    with open_labels(labels, area, settings) as layers:
        pool = ExamplePool(layers)
        for raster in rasters:
            source = Overrides.parse(150).apply(find_one_source(raster, settings))
            with open_plan(source, settings) as plan:
                pool.add(plan)
    return pool.examples


def prepared(raster, labels, area=None):
    notes = []
    return *prepare(examples_of([raster], labels, area), notes.append), notes


@pytest.mark.slow
def test_labels_that_lie_metres_off_are_moved_onto_their_roofs(raster, buildings, tmp_path):
    *true, quiet = prepared(raster, write_layer(tmp_path / "true.gpkg", buildings))
    *moved, notes = prepared(raster, write_layer(tmp_path / "off.gpkg", buildings, (12, -9)))
    assert quiet == []
    assert notes == ["town: moved the labels onto the roofs, by 7.5 m towards 233°"]
    theirs = {chip.name: chip.labels > 0 for side in true for chip in side}
    for chip in (chip for side in moved for chip in side):
        roofs = chip.labels > 0
        assert (roofs & theirs[chip.name]).sum() > 0.95 * (roofs | theirs[chip.name]).sum()
    assert 0.1 < building_count(true[1]) / sum(map(building_count, true)) < 0.35


@pytest.mark.slow
@pytest.mark.parametrize(
    ("count", "moved_px", "reason"),
    [
        (None, (9000, 0), "labels_miss_imagery"),
        (30, (0, 0), "too_few_labels"),
        (None, (90, 70), "labels_misplaced"),
    ],
)
def test_labels_that_cannot_teach_are_refused(count, moved_px, reason, raster, buildings, tmp_path):
    labels = write_layer(tmp_path / "labels.fgb", buildings[:count], moved_px)
    with pytest.raises(InvalidInputError) as refusal:
        prepared(raster, labels)
    assert refusal.value.reason == reason


@pytest.mark.slow
def test_labels_of_another_block_get_a_warning(raster, buildings, tmp_path):
    notes = prepared(raster, write_layer(tmp_path / "labels.gpkg", buildings, (200, 0)))[2]
    assert any("fit the roofs poorly" in note for note in notes)


@pytest.mark.slow
def test_missing_labels_get_a_warning(raster, buildings, tmp_path):
    [note] = prepared(raster, write_layer(tmp_path / "labels.gpkg", buildings[::2]))[2]
    assert "clear buildings have no label" in note


@pytest.mark.parametrize("has_area", [False, True])
def test_buildings_beside_a_labelled_quarter_are_not_taught_as_ground(
    has_area, raster, buildings, tmp_path
):
    labels = write_layer(tmp_path / "labels.gpkg", buildings[centred_in(WEST, buildings)])
    area = write_layer(tmp_path / "area.gpkg", [WEST]) if has_area else None
    examples = examples_of([raster], labels, area)
    assert {each.cut.window.left for each in examples} == {0}
    for chip in (each.chip() for each in examples):
        assert chip.unknown[:, 350:].all()
        assert chip.unknown[:, 50:250].mean() < 0.1


def test_the_number_of_chips_is_bounded_over_all_scenes(rendered, buildings, tmp_path, monkeypatch):
    labels = write_layer(tmp_path / "labels.gpkg", buildings)
    rasters = [write_raster(tmp_path / f"{name}.tif", rendered[0]) for name in "abc"]
    every = [each.cut.rank for each in examples_of(rasters, labels)]
    monkeypatch.setattr("worker.labelled.examples.MOST_CHIPS", 3)
    assert len(every) == 12
    assert [each.cut.rank for each in examples_of(rasters[::-1], labels)] == every[:3]


def test_ground_that_is_held_back_is_not_trained_on_from_another_pass(rendered, tmp_path):
    labels = write_layer(tmp_path / "labels.gpkg", rendered[1])
    rasters = [write_raster(tmp_path / f"{name}.tif", rendered[0]) for name in ("may", "june")]
    training, held = (
        {chip.name.partition("_")[2] for chip in side}
        for side in hold_back(examples_of(rasters, labels))
    )
    assert len(training | held) == 4
    assert training
    assert held
    assert not training & held


@pytest.mark.parametrize(("gain", "offset"), [(1, 0), (1e-4, 0), (1, -3000), (30, 0)])
def test_a_chip_looks_the_same_in_any_units(gain, offset, rendered):
    def exposed(values, integers):
        valid = np.ones(values.shape, bool)
        valid[:40] = False
        image = chip_image(np.where(valid, values, np.nan), valid, integers=integers)
        chip = Chip("chip", "place", image, np.zeros(image.shape, np.uint16), 0.5, None)
        assert np.array_equal(chip.valid, valid)
        return chip.exposed(chip.grey)[40:]

    values = rendered[0][:256, :256].astype(np.float32)
    assert np.abs(exposed(values * gain + offset, gain >= 1) - exposed(values, True)).mean() < 0.01


def evaluated(*words):
    done = CliRunner().invoke(app, ["evaluate", *words, *SUN, "--json"])
    return done, json.loads(done.stdout)


@pytest.mark.slow
def test_evaluate_scores_a_raster_on_the_labels_of_its_imagery(rendered, buildings, tmp_path):
    image = rendered[0].copy()
    image[:, 300:] = 0
    labels = write_layer(tmp_path / "labels.gpkg", buildings)
    done, report = evaluated(write_raster(tmp_path / "town.tif", image), "--labels", labels)
    assert done.exit_code == 0
    assert report["places"]["town"]["truth"] == centred_in(WEST, buildings).sum()
    assert report["mean"]["f1"] > 0.9


@pytest.mark.slow
def test_evaluate_asks_for_an_area_where_labels_are_partial(raster, buildings, tmp_path):
    labels = write_layer(tmp_path / "labels.gpkg", buildings[centred_in(WEST, buildings)])
    done, report = evaluated(raster, "--labels", labels)
    assert "give --area" in done.stderr
    assert report["mean"]["f1"] < 0.7
    area = write_layer(tmp_path / "area.gpkg", [WEST])
    done, report = evaluated(raster, "--labels", labels, "--area", area)
    assert "warning" not in done.stderr
    assert report["mean"]["f1"] > 0.9


def test_evaluate_fails_if_no_scene_has_labels(raster, buildings, tmp_path):
    done, report = evaluated(
        raster, "--labels", write_layer(tmp_path / "far.gpkg", buildings, (9000, 0))
    )
    assert (done.exit_code, report["skipped"]) == (1, {"town": "no_labels"})


def test_an_area_that_misses_the_imagery_gives_no_examples(raster, buildings, tmp_path):
    labels = write_layer(tmp_path / "labels.gpkg", buildings)
    assert not examples_of([raster], labels, write_layer(tmp_path / "far.fgb", [WEST], (9000, 0)))


def test_train_names_the_extra_that_it_needs(monkeypatch, tmp_path):
    monkeypatch.setattr(
        "worker.common.extras.find_spec", lambda name: (name != "torch" and find_spec(name)) or None
    )
    done = CliRunner().invoke(app, ["train", "a.tif", "--labels", "a.fgb", "--out", str(tmp_path)])
    assert done.exit_code == 1
    assert "needs the extra `train`" in done.stderr
