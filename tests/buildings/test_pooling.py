"""Which buildings the layer holds, from results that are made up of given outlines."""

import numpy as np
import pytest
import shapely
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import rooftrace
from benchmarks.archive import MadeUpArchive
from tests.buildings.streets import GROUND, at, doubled_share, houses, shifted, store_fire, years
from tests.catalog import readers

HOUSES = houses()


@pytest.mark.parametrize("origin", [(3, 44.25), (180, -17), (-70.01, 78)])
def test_passes_that_lie_apart_give_each_building_once(tmp_path, export, origin):
    archive = MadeUpArchive(tmp_path / "out", origin)
    for year, step, height in (2018, (-9, 4), 5.0), (2020, (6, 7), 30.0), (2022, (0, 0), 6.0):
        outlines = shifted(HOUSES, step, wobble=0.5, seed=year)
        archive.store(f"in-{year}", f"{year}-05-01", outlines, GROUND, height_m=height)
    rows = export()
    assert len(rows) == len({row["building_id"] for row in rows}) == len(HOUSES)
    assert all(len(at(archive, rows, house)) == 1 for house in HOUSES)
    assert {(row["status"], row["passes"], years(row), row["height_m"]) for row in rows} == {
        ("standing", 3, (2018, 2022), 6)
    }
    assert all(row["confidence"] > 0.95 and row["shape"].is_valid for row in rows)
    assert all(abs(edge) <= 180 for row in rows for edge in row["shape"].bounds)
    assert export(layer="changes") == []


def test_one_pass_gives_its_own_footprints(archive, export):
    archive.store("only", "2020-05-01", HOUSES, GROUND, confidence=np.linspace(0.1, 1, 36).round(3))
    footprints = {row["id"]: row for row in export(layer="footprints")}
    for row in export():
        own = footprints.pop(row["building_id"])
        assert row["shape"].equals_exact(own["shape"], 2e-8)
        assert (row["confidence"], row["area_m2"]) == (own["confidence"], own["area_m2"])
    assert not footprints


@pytest.mark.parametrize(
    "worse",
    [
        {"properties": {"view:incidence_angle": 40}},
        {"properties": {"gsd": 1.5}},
        {"properties": {"rooftrace:warnings": ["poor_image"]}},
        {"confidence": 0.7},
    ],
)
def test_the_outline_comes_from_the_best_pass_and_not_the_newest(archive, export, worse):
    archive.store("best", "2018-05-01", HOUSES, GROUND)
    archive.store("newest", "2022-05-01", shapely.buffer(HOUSES, 0.7), GROUND, **worse)
    assert sum(row["area_m2"] for row in export()) == pytest.approx(
        shapely.area(HOUSES).sum(), 0.01
    )


def store_piece(archive, name, taken, shapes, ground):
    pieces = shapely.intersection(shapes, ground)
    archive.store(name, taken, pieces[shapely.area(pieces) > 5], ground)


@pytest.mark.parametrize("overlap", [0, 3, 40])
@pytest.mark.parametrize("later", ["2020-05-01", "2021-05-01"])
def test_pieces_from_neighbouring_scenes_join(archive, export, overlap, later):
    terrace = shapely.box(-10, np.arange(100, 140, 8), 10, np.arange(108, 148, 8) - 0.01)
    shapes = np.concatenate([HOUSES, terrace])
    store_piece(archive, "west", "2020-05-01", shapes, shapely.box(-200, -200, overlap / 2, 200))
    store_piece(archive, "east", later, shapes, shapely.box(-overlap / 2, -200, 200, 200))
    rows = export()
    assert len(rows) == len(shapes)
    for shape in shapes:
        (row,) = at(archive, rows, shape)
        assert row["area_m2"] == pytest.approx(shape.area, abs=6)


def test_a_whole_outline_beats_a_piece(archive, export):
    archive.store("whole", "2018-05-01", HOUSES, GROUND, confidence=0.5)
    store_piece(archive, "half", "2022-05-01", HOUSES, shapely.box(-200, -200, 0, 200))
    rows = export()
    assert sum(row["area_m2"] for row in rows) == pytest.approx(shapely.area(HOUSES).sum(), 0.01)
    assert not any(row["cut_by_edge"] for row in rows)


def test_a_tower_that_leans_each_way_is_one_building(archive, export):
    base = shapely.box(120, 120, 140, 140)
    for year, azimuth, lean in (2018, 90, 0.577), (2020, 270, -0.577):
        heights = np.append(np.full(len(HOUSES), 5.0), 60)
        roofs = [*shifted(HOUSES, (5 * lean, 0)), *shifted([base], (60 * lean, 0))]
        view = {"view:azimuth": azimuth, "view:incidence_angle": 30}
        archive.store(
            f"in-{year}", f"{year}-05-01", roofs, GROUND, height_m=heights, properties=view
        )
    roofs = export()
    assert (len(roofs), at(archive, roofs, base)) == (len(HOUSES) + 1, [])
    assert not any(row["at_base"] for row in roofs)
    for layer, count in ("buildings", 1), ("footprints", 2):
        towers = at(archive, export(layer=layer, outline="base"), base)
        assert [row["at_base"] for row in towers] == [True] * count
        assert all(archive.in_metres(row["shape"]).hausdorff_distance(base) < 0.3 for row in towers)


@pytest.mark.parametrize("layer", ["buildings", "footprints"])
@pytest.mark.parametrize(
    "known", [{"height_m": 8.0}, {"properties": {"view:azimuth": 9, "view:incidence_angle": 30}}]
)
def test_a_roof_stays_where_the_view_or_the_height_is_not_known(archive, export, layer, known):
    archive.store("scene", "2020-05-01", HOUSES, GROUND, **known)
    roofs, bases = export(layer=layer), export(layer=layer, outline="base")
    assert [(row["shape"], False) for row in roofs] == [
        (row["shape"], row["at_base"]) for row in bases
    ]


def store_years(archive, found_in, confidence=0.9, years=(2016, 2018, 2020, 2022)):
    """The first house is found only in some of the years."""
    for year in years:
        skip = year not in found_in
        scores = np.append(confidence, np.full(len(HOUSES) - 1, 0.9))[skip:]
        archive.store(f"in-{year}", f"{year}-05-01", HOUSES[skip:], GROUND, confidence=scores)


@pytest.mark.parametrize("missed_in", [2016, 2018, 2022])
@pytest.mark.parametrize("confidence", [0.35, 0.99])
def test_one_miss_changes_nothing(archive, export, missed_in, confidence):
    store_years(archive, {2016, 2018, 2020, 2022} - {missed_in}, confidence)
    (row,) = at(archive, export(), HOUSES[0])
    assert (row["status"], row["passes"], export(layer="changes")) == ("standing", 3, [])


def test_one_miss_does_not_outvote_one_doubtful_find(archive, export):
    store_years(archive, {2016}, confidence=0.3, years=(2016, 2018))
    assert [row["status"] for row in at(archive, export(), HOUSES[0])] == ["standing"]


@pytest.mark.parametrize("found_in", [2016, 2018, 2022])
def test_one_doubtful_find_among_clear_looks_adds_nothing(archive, export, found_in):
    store_years(archive, {found_in}, confidence=0.45)
    assert (at(archive, export(), HOUSES[0]), export(layer="changes")) == ([], [])


@pytest.mark.parametrize(
    "blind",
    [
        {"ground": GROUND - HOUSES[0].buffer(8)},
        {"ground": GROUND, "properties": {"rooftrace:warnings": ["poor_image"]}},
        {"ground": GROUND, "properties": {"rooftrace:min_confidence": 0.8}},
    ],
    ids=["cloud", "poor", "strict"],
)
def test_ground_that_a_pass_did_not_see_says_nothing(archive, export, blind):
    archive.store("clear", "2016-05-01", HOUSES, GROUND, confidence=0.45)
    for year in 2018, 2020, 2022:
        archive.store(f"in-{year}", f"{year}-05-01", HOUSES[1:], **blind)
    (row,) = at(archive, export(), HOUSES[0])
    assert (row["status"], row["confidence"]) == ("standing", 0.45)


def test_a_house_that_is_rebuilt_is_a_new_building(archive, export):
    burnt, pair = store_fire(archive)
    rows = export()
    assert sorted(row["status"] for row in rows) == ["gone"] * 12 + ["standing"] * 27
    old, new = sorted(at(archive, rows, burnt[0]), key=years)
    assert [(row["status"], years(row)) for row in (old, new)] == [
        ("gone", (2016, 2016)),
        ("standing", (2022, 2022)),
    ]
    assert len({row["building_id"] for row in rows}) == len(rows)
    standing = [row for row in rows if row["status"] == "standing"]
    assert [len(at(archive, standing, each)) for each in pair] == [1, 1]
    for as_of, status in ("2016-05-01", "standing"), ("2021-01-01", "gone"):
        (then,) = at(archive, export(as_of=as_of), burnt[0])
        assert (then["building_id"], then["status"]) == (old["building_id"], status)


def test_changes_list_what_appeared_and_went(archive, export):
    store_fire(archive)

    def changes(**options):
        rows = export(layer="changes", **options)
        return sorted((row["change"], row["before"].year, row["after"].year) for row in rows)

    gone, new = [("gone", 2016, 2018)] * 12, [("new", 2020, 2022)] * 3
    assert changes() == gone + new
    assert changes(since="2018-05-02") == new
    assert changes(since="2018-05-01", until="2018-05-01") == changes(as_of="2021-01-01") == gone
    statuses = {row["building_id"]: row["status"] for row in export()}
    for row in export(layer="changes"):
        assert statuses[row["building_id"]] == {"gone": "gone", "new": "standing"}[row["change"]]


def test_results_with_no_time_or_no_picture_are_warned_of(archive, tmp_path):
    archive.store(
        "a", "1970-01-01", HOUSES, GROUND, properties={"rooftrace:warnings": ["datetime_unknown"]}
    )
    store_years(archive, set(), years=(2018, 2020))
    with pytest.warns(UserWarning, match="no time|pictures") as caught:
        assert rooftrace.export(archive.folder, tmp_path / "a.parquet", layer="changes") == 0
    assert len(caught) == 2


@pytest.mark.slow
@settings(max_examples=8, phases=[Phase.generate], derandomize=True, deadline=None, database=None)
@given(
    st.integers(0, 999),
    st.permutations(range(4)),
    st.lists(st.integers(0, 3), max_size=3),
    st.booleans(),
)
def test_arrival_and_duplicates_do_not_change_which_buildings_stand(
    tmp_path_factory, seed, order, repeats, is_renamed
):
    rng, town, passes = np.random.default_rng(seed), houses(seed), []
    for year in range(2018, 2022):
        outlines = shifted(town[rng.random(len(town)) > 0.3], rng.uniform(-5, 5, 2), 1.2, year)
        outlines[0] = outlines[0].buffer(4).envelope
        outlines[1] = shapely.box(150, 150, 158 + year % 3 * 9, 160)
        ground = shapely.box(rng.uniform(-200, -30), -200, 200, 200)
        pieces = shapely.intersection(outlines, ground)
        pieces = pieces[shapely.area(pieces) > 5]
        passes.append((f"{year}-05-01", pieces, ground, rng.uniform(0.3, 1, len(pieces)).round(3)))

    def layer(arrivals):
        archive = MadeUpArchive((folder := tmp_path_factory.mktemp("order")) / "out")
        for count, number in enumerate(arrivals):
            *scene, confidence = passes[number]
            name = (
                f"copy-{count}" if is_renamed and number in arrivals[:count] else f"scene-{number}"
            )
            archive.store(name, *scene, confidence=confidence)
        with pytest.warns(UserWarning, match="pictures"):
            rooftrace.export(archive.folder, folder / "a.parquet", layer="buildings")
        rows = [row | {"shape": shape} for row, shape in readers.parquet(folder / "a.parquet")]
        assert doubled_share(rows) < 0.01
        return sorted(
            (row["shape"].wkt, row["status"], row["passes"], row["confidence"]) for row in rows
        )

    arrivals = list(order)
    for number in repeats:
        arrivals.insert(rng.integers(len(arrivals)), number)
    assert layer(arrivals) == layer([0, 1, 2, 3])
