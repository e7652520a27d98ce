import json
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime
from pathlib import Path

import pystac
import pytest
import rasterio
import urllib3

from tests.catalog import outputs
from tests.catalog.outputs import detect
from worker.settings import BadSettingError, load_settings

pytestmark = pytest.mark.usefixtures("graded")


def read(path):
    return json.loads(Path(path).read_text())


def links(document):
    return {link["rel"]: link["href"] for link in document["links"]}


def test_an_item_says_how_it_was_made(tmp_path, monkeypatch):
    monkeypatch.setattr("detector.fused.model_digest", lambda _: "d1ge57")
    before = datetime.now(UTC)
    item = detect(tmp_path, "town", method="fused", min_confidence=0.4)
    facts = item["properties"]
    assert before < datetime.fromisoformat(facts["created"]) < datetime.now(UTC)
    assert (facts["rooftrace:min_confidence"], facts["processing:level"]) == (0.4, "L4")
    assert facts["processing:software"]["rooftrace-model"] == "d1ge57"
    assert pystac.read_file(links(item)["self"]).get_collection().id == "rooftrace-footprints"


def test_label_fields_agree_with_the_features(tmp_path):
    item = detect(tmp_path, "town")
    facts = item["properties"]
    rows = [each["properties"] for each in read(item["assets"]["footprints"]["href"])["features"]]
    assert set(facts["label:properties"]) <= rows[0].keys()
    ((classes,), (overview,)) = facts["label:classes"], facts["label:overviews"]
    assert classes["name"] == overview["property_key"] in facts["label:properties"]
    values = [row[classes["name"]] for row in rows]
    assert overview["counts"] == [{"name": c, "count": values.count(c)} for c in classes["classes"]]
    assert {(row["source_id"], row["result_id"]) for row in rows} == {("town", item["id"])}


def test_workers_share_the_collection_without_a_lock_and_keep_its_edits(tmp_path):
    with ThreadPoolExecutor(4) as pool:
        items = list(pool.map(lambda name: detect(tmp_path, name), "abcd"))
    file = tmp_path / "out/collection.json"
    assert {item["collection"] for item in items} == {read(file)["id"]}
    file.write_text(edited := json.dumps(read(file) | {"license": "CC-BY-4.0"}, indent=2))
    detect(tmp_path, "e")
    assert file.read_text() == edited
    assert detect(tmp_path, "e", collection="roofs")["collection"] == "roofs"
    assert (read(file)["id"], read(file)["license"]) == ("roofs", "CC-BY-4.0")
    file.unlink()
    detect(tmp_path, "e", collection="roofs")
    assert read(file)["id"] == "roofs"


def test_a_public_url_gives_hrefs_that_can_be_followed(tmp_path, web, validate, rooftrace):
    private = detect(tmp_path, "town")
    item = detect(tmp_path, "town", public_url=f"{web.url}/out/")
    assert item["id"] == private["id"]
    assert detect(tmp_path, "town", public_url=f"{web.url}/out") == item  # and it is reused
    validate(item, "item.json")
    files = {f"/{each.relative_to(tmp_path)}": each for each in tmp_path.glob("out/**/*.*")}
    web.files |= {path: file.read_bytes() for path, file in files.items()}
    for asset in item["assets"].values():
        assert len(urllib3.request("GET", asset["href"], timeout=120).data) == asset["file:size"]
    assert urllib3.request("GET", links(item)["self"], timeout=120).json() == item
    collection = urllib3.request("GET", links(item)["collection"], timeout=120).json()
    assert links(collection)["self"] == links(item)["collection"]
    assert "4 footprints" in rooftrace("export", tmp_path / "out", tmp_path / "all.fgb").output


@pytest.mark.parametrize(
    "setting",
    [
        {"public_url": "maps.example.com"},
        {"public_url": "https://user:secret@maps.example.com/"},
        {"public_url": "https://maps.example.com/?sig=secret"},
        {"collection": "a/b"},
    ],
)
def test_bad_settings_are_named(setting):
    with pytest.raises(BadSettingError, match=next(iter(setting)).upper()) as refusal:
        load_settings(**setting)
    assert "secret" not in str(refusal.value)


@pytest.mark.parametrize(
    "crs", ["EPSG:32611", "+proj=tmerc +lon_0=-116.5 +x_0=600000 +datum=WGS84"]
)
def test_the_preview_opens_in_place(tmp_path, crs):
    item = detect(tmp_path, "town", grid={"crs": crs, "transform": outputs.TOWN})
    with rasterio.open(item["assets"]["preview"]["href"]) as preview:
        assert preview.crs == rasterio.CRS.from_user_input(crs)
        roof, ground = preview.sample([outputs.TOWN @ (183, 200), outputs.TOWN @ (177, 200)])
        assert roof[0] > ground[0] + 30


@pytest.fixture
def rustac(shared, web, tmp_path):
    """Rustac has STAC's own schemas, and would download the others: it gets them from loopback."""

    def on_loopback(text):
        for host in ("stac-extensions.github.io", "proj.org"):
            text = text.replace(f"https://{host}/", f"{web.url}/{host}/")
        return text

    folder = shared / "stac/schemas"
    for file in folder.rglob("*.json"):
        web.files[f"/{file.relative_to(folder)}"] = on_loopback(file.read_text()).encode()

    def complaints(document):
        (file := tmp_path / "checked.json").write_text(on_loopback(json.dumps(document)))
        command = [Path(sys.executable).with_name("rustac"), "validate", file]
        done = subprocess.run(command, capture_output=True, text=True)
        return done.stdout + done.stderr if done.returncode else ""

    return complaints


def test_results_on_a_local_disk_are_valid_by_rustac(history, tmp_path, rustac):
    spaced = tmp_path / "my résultats"
    awkward = detect(tmp_path, "town", output_url=str(spaced), public_url=f"file://{spaced}")
    stored = [next(history.glob(f"{name}-*/item.json")) for name in ("town", "empty", "across")]
    for document in (awkward, *map(read, [*stored, history / "collection.json"])):
        assert rustac(document) == ""
    awkward["properties"]["label:type"] = "neither"
    assert "neither" in rustac(awkward)
