"""The layers as files: every format, the command, the stored samples and the manual's page."""

import json
import re
import shutil
import subprocess
from collections import Counter
from pathlib import Path

import geopandas
import pyarrow.parquet as pq
import pytest

import rooftrace as api
from tests.buildings.streets import GROUND, houses, store_fire
from worker.buildings.columns import BUILDINGS, CHANGES

SAMPLES = Path(__file__).with_name("samples")
PAGE = Path(__file__).parents[2] / "docs/building-database.md"


@pytest.mark.parametrize("kind", ["parquet", "gpkg", "fgb", "geojson", "pmtiles"])
@pytest.mark.parametrize(
    ("layer", "columns", "state", "counts"),
    [
        ("buildings", BUILDINGS, "status", {"standing": 27, "gone": 12}),
        ("changes", CHANGES, "change", {"new": 3, "gone": 12}),
    ],
    ids=["buildings", "changes"],
)
def test_every_format(archive, rooftrace, tmp_path, kind, layer, columns, state, counts):
    store_fire(archive)
    done = rooftrace(
        "export", archive.folder, file := tmp_path / f"{layer}.{kind}", "--layer", layer
    )
    assert (done.exit_code, f"{sum(counts.values())} {layer} from 4 scenes" in done.output) == (
        0,
        True,
    )
    rows = (
        geopandas.read_parquet(file)
        if kind == "parquet"
        else geopandas.read_file(file, layer=layer)
    )
    assert set(columns.names) - {"bbox"} <= set(rows.columns)
    assert Counter(rows.drop_duplicates(columns.names[0])[state]) == counts
    assert set(tmp_path.iterdir()) == {archive.folder, file}


@pytest.mark.parametrize("layer", ["buildings", "changes"])
@pytest.mark.parametrize("options", [{"bbox": (0, 0, 1, 1)}, {"as_of": "2000-01-01"}])
def test_a_layer_may_be_empty(archive, export, layer, options):
    store_fire(archive)
    assert export(layer=layer, **options) == []


def test_min_confidence_applies_to_the_pooled_figure(archive, export):
    for year in 2018, 2020:
        archive.store(
            f"in-{year}", f"{year}-05-01", houses()[year - 2018 :], GROUND, confidence=0.7
        )
    assert len(export(min_confidence=0.75)) == 34


@pytest.mark.parametrize(
    ("words", "code", "said"),
    [
        ("--layer roofs", 2, "footprints, buildings, changes"),
        ("--outline wall", 2, "roof, base"),
        ("--ids-from mine.gpkg", 2, "--layer"),
        ("--layer buildings --as-of yesterday", 2, "2024-05-31"),
        ("--layer changes --since 2021-01-01 --as-of 2020-01-01", 2, "is after"),
        ("--layer buildings --ids-from nowhere.gpkg", 1, "does not exist"),
        ("--layer buildings --ids-from notes.txt", 1, "not a layer"),
    ],
)
def test_refusals(archive, rooftrace, tmp_path, words, code, said):
    archive.store("a", "2020-05-01", houses(), GROUND)
    done = rooftrace("export", archive.folder, tmp_path / "all.parquet", *words.split())
    text = " ".join(done.output.replace("│", "").split())
    assert (done.exit_code, said in text) == (code, True), done.output
    assert list(tmp_path.iterdir()) == [archive.folder]


def test_python_raises_what_the_command_reports(archive, tmp_path):
    with pytest.raises(ValueError, match="layer"):
        api.export(archive.folder, tmp_path / "all.parquet", layer="roofs")
    archive.store("a", "2020-05-01", houses(), GROUND)
    (archive.store("b", "2021-05-01", houses(), GROUND) / "item.json").write_text("{")
    with pytest.raises(api.RooftraceError, match="damaged"):
        api.export(archive.folder, tmp_path / "all.parquet", layer="buildings")


@pytest.mark.parametrize("layer", ["buildings", "changes"])
def test_nothing_that_version_1_had_has_gone(archive, export, tmp_path, layer):
    store_fire(archive)
    export(layer=layer)
    before, after = map(
        pq.read_schema, (SAMPLES / f"{layer}-1.parquet", tmp_path / "layer.parquet")
    )
    assert (list(before), before.metadata) == (list(after)[: len(before)], after.metadata)
    assert before.metadata[b"rooftrace:format_version"] == b"1"


@pytest.mark.parametrize("kind", ["parquet", "geojson"])
def test_a_stored_layer_gives_its_ids(archive, export, kind):
    archive.store("any", "2000-01-01", [], GROUND)  # so that the footprints get other ids
    store_fire(archive)
    stored = pq.read_table(SAMPLES / "buildings-1.parquet").to_pylist()
    assert {row["building_id"] for row in stored}.isdisjoint(row["building_id"] for row in export())
    rows = export(ids_from=SAMPLES / f"buildings-1.{kind}")
    assert {row["building_id"]: row["status"] for row in rows} == {
        row["building_id"]: row["status"] for row in stored
    }


@pytest.mark.slow
def test_the_manuals_page_keeps_postgis_current(archive, rooftrace, postgis, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    page = PAGE.read_text()
    first, _, carrying = re.findall(r"^rooftrace (.*)", page, re.MULTILINE)
    for name, sql in zip(
        ("create", "update"), re.findall(r"```sql\n(.*?)```", page, re.DOTALL), strict=True
    ):
        Path(f"{name}.sql").write_text(sql)
    create, update = (each.split() for each in re.findall(r"`psql ([^`]*)`", page))

    def psql(*words):
        done = subprocess.run(["psql", *words], env=postgis, capture_output=True, text=True)
        assert (done.returncode, "ERROR" in done.stderr) == (0, False), done.stderr
        return done.stdout

    def brought_up_to_date(command, *options):
        assert rooftrace(*command.split(), *options).exit_code == 0
        psql(*update)
        counts = "SELECT status, count(*), count(owner) FROM buildings GROUP BY 1 ORDER BY 1"
        return psql("-Atc", counts).split()

    Path("results").symlink_to(archive.folder)
    store_fire(archive)
    psql(*create)
    psql("-c", "ALTER TABLE buildings ADD owner text DEFAULT NULL")
    assert brought_up_to_date(first, "--as-of=2017-01-01") == ["standing|36|0"]
    psql("-c", "UPDATE buildings SET owner = 'known'")
    assert brought_up_to_date(first) == ["gone|12|12", "standing|27|24"]
    for folder in [*archive.folder.glob("before-*"), *archive.folder.glob("in-*")]:
        shutil.rmtree(folder)
    assert brought_up_to_date(carrying) == ["gone|12|12", "standing|27|24"]
    archive.store("rebuilt", "2022-05-01", houses()[13:], GROUND)
    assert brought_up_to_date(carrying) == ["gone|12|12", "standing|23|23", "withdrawn|4|1"]
    error = "SELECT max(abs(ST_Area(geom::geography) / area_m2 - 1)) FROM buildings"
    assert json.loads(psql("-Atc", error)) < 0.001
