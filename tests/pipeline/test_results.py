import hashlib
import json
import pickle
import subprocess
import sys
from pathlib import Path

import jsonschema
import numpy as np
import pytest
from affine import Affine
from PIL import Image
from referencing import Registry
from referencing.jsonschema import DRAFT7

from detector.scan.tiling import CELL_PX
from detector.types import Method
from tests.pipeline import scenes
from tests.pipeline.scenes import item, write
from worker import pipeline
from worker.common.errors import OutageError
from worker.storage import Output

ROOT = Path(__file__).parents[2]
NO_ANGLES = {"view:sun_azimuth": None, "view:sun_elevation": None, "datetime": "2015-10-22"}
MAXAR = {
    "platform": "WV02",
    "instruments": ["wv110"],
    "view:azimuth": 142.6,
    "view:off_nadir": 33.3,
    "view:incidence_angle": 52,
    "start_datetime": "2015-10-22T18:36:56Z",
    "end_datetime": "2015-10-22T18:36:59Z",
}


def timeless(result):
    times = {"created": None, "rooftrace:first_created": None}
    return result.item | {"properties": result.item["properties"] | times}


def assert_fits(document, schema):
    jsonschema.validate(document, json.loads((ROOT / "schemas" / schema).read_text()))


@pytest.mark.parametrize("properties", [MAXAR, NO_ANGLES])
def test_results_fit_stacs_schemas_and_ours(run, pan, shared, no_network, properties):
    result = run(item(properties=properties, collection="ard")).item
    folder = shared / "stac/schemas"
    schemas = {
        f"https://{path.relative_to(folder)}": json.loads(path.read_text())
        for path in folder.rglob("*.json")
    }
    registry = Registry((url, DRAFT7.create_resource(each)) for url, each in schemas.items())
    core = "https://schemas.stacspec.org/v1.1.0/item-spec/json-schema/item.json"
    assert len(result["stac_extensions"]) == (5 if properties is MAXAR else 4)
    for url in (core, *result["stac_extensions"]):
        jsonschema.Draft7Validator({"$ref": url}, registry=registry).validate(result)
    assert_fits(result, "item.json")
    assert_fits(
        json.loads(Path(result["assets"]["footprints"]["href"]).read_text()), "footprints.json"
    )


def test_what_a_result_says(run, pan, tmp_path):
    result = pickle.loads(pickle.dumps(run(item(properties=MAXAR))))
    expected = {
        "datetime": "2015-10-22T18:36:56Z",
        "end_datetime": "2015-10-22T18:36:59Z",
        "platform": "WV02",
        "view:azimuth": 322.6,
        "view:incidence_angle": 38,
        "rooftrace:source_id": "scene",
        "rooftrace:building_count": 4,
        "rooftrace:area_km2": 0.04,
        "rooftrace:shadow_azimuth": 344,
    }
    assert expected.items() <= result.item["properties"].items()
    links = {link["rel"]: link["href"] for link in result.item["links"]}
    assert links["derived_from"] == str(tmp_path / "item.json")
    assert json.loads(Path(links["self"].removeprefix("file://")).read_text()) == result.item
    for asset in result.item["assets"].values():
        assert (
            asset["file:checksum"]
            == "1220" + hashlib.sha256(Path(asset["href"]).read_bytes()).hexdigest()
        )
    assert tuple(result.stage_seconds) == pipeline.STAGES
    assert min(result.stage_seconds.values()) > 0
    assert (result.confidences[7], result.sun_source) == (4, "metadata")


def test_a_result_stays_small_whatever_its_source_holds(run, pan, tmp_path):
    long = "x" * 100_000
    swollen = {"platform": long, "constellation": long, "instruments": [long] * 50, "title": long}
    text = json.dumps(run(item(properties=swollen, collection=long)).item)
    assert len(text.replace(str(tmp_path), "")) < 5000


def test_the_same_work_is_not_done_twice(run, pan, use_method, tmp_path):
    first = run()
    use_method(Method(find=lambda _: pytest.fail("it detected again")))
    pan.touch()
    again = run(item(properties={"updated": "2024-01-01T00:00:00Z"}), threads=2)
    assert (again.reused, again.item, again.building_count) == (True, first.item, 4)
    use_method(scenes.BRIGHT)
    forced = run(force=True)
    assert (forced.reused, timeless(forced)) == (False, timeless(first))
    assert len(list(tmp_path.glob("out/*/"))) == 1


def test_any_change_that_matters_is_new_work(run, pan, monkeypatch):
    results = [
        run(),
        run(method="hough"),
        run(min_confidence=0.9),
        run(area_of_interest="-116,36,-115,37"),
        run(item(collection="other")),
        run(item(properties={"view:sun_azimuth": 170})),
        run(item(properties={"datetime": "2015-10-22T18:36:57Z"})),
        run(item(properties=MAXAR)),
        run(item(properties=MAXAR), view_azimuth="from_satellite"),
        run(item(assets={"pan": {"href": "pan.tif", "nodata": 400}})),
    ]
    for digest in ("one", "another"):
        monkeypatch.setattr("detector.fused.model_digest", lambda _, digest=digest: digest)
        results.append(run(method="fused"))
    write(pan, scenes.picture() + 1)
    results.append(run())
    assert len({result.item["id"] for result in results}) == len(results)
    assert results[2].building_count == 0


@pytest.mark.parametrize("name", ["item.json", "footprints.parquet"])
def test_a_damaged_result_is_made_again(run, pan, tmp_path, name):
    first = run()
    (tmp_path / "out" / first.item["id"] / name).write_text("{")
    again = run()
    assert (again.reused, timeless(again)) == (False, timeless(first))


def test_the_item_is_stored_last(run, pan, tmp_path, monkeypatch):
    put = Output.put

    def fail_on_preview(self, key, *others):
        if key.endswith("preview.png"):
            raise OutageError("output_store", "down")
        put(self, key, *others)

    monkeypatch.setattr(Output, "put", fail_on_preview)
    with pytest.raises(OutageError):
        run()
    assert {path.name for path in tmp_path.glob("out/*/*")} == {
        "coverage.geojson",
        "footprints.geojson",
        "footprints.parquet",
    }


def test_unwrapping_needs_neither_gdal_nor_the_detector():
    code = "import sys, worker.cli, worker.pipeline; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"rasterio", "numba", "onnxruntime", "pyarrow"} & set(loaded)


def test_a_result_that_is_redone_keeps_the_time_it_was_first_made(run, pan, validate):
    first, _, last = (run(force=True).item for _ in range(3))
    assert "rooftrace:first_created" not in first["properties"]
    assert last["properties"]["rooftrace:first_created"] == first["properties"]["created"]
    validate(last, "item.json")


def test_gsd_is_the_size_of_the_sources_pixels(run, tmp_path):
    scenes.write(tmp_path / "pan.tif", transform=scenes.TRANSFORM @ Affine.scale(1.4))
    assert run().item["properties"]["gsd"] == 0.7


def test_a_smooth_slope_shows_no_blocks_in_the_preview(run, tmp_path):
    image = (scenes.picture(800, roofs=[]) / 8 + 400 + np.arange(800) / 4).astype(np.uint16)
    land = np.random.default_rng(0).integers(0, 400, (50, 200), np.uint16)
    image[:200] += land.repeat(4, 0).repeat(4, 1)
    scenes.write(tmp_path / "pan.tif", image)
    preview = np.asarray(Image.open(run().item["assets"]["preview"]["href"]), float)
    steps = np.diff(preview[600:].mean(axis=0))
    at_cell_edges = steps[CELL_PX - 1 :: CELL_PX]
    assert 0 < at_cell_edges.sum() < 0.3 * steps.sum()
