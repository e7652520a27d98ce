"""Real providers' items and envelopes. Their hrefs are never opened."""

import json

import pytest
from typer.testing import CliRunner

from tests.pipeline.scenes import as_bytes, item, settings
from worker.cli import app
from worker.common.errors import SkipError
from worker.inputs.stac.metadata import read_metadata
from worker.pipeline import sources_in


def test_inspect_agrees_on_every_item(shared, no_network):
    expected = json.loads((shared / "stac/expected.json").read_text())
    assert len(expected) == 30
    for name, right in expected.items():
        outcome = CliRunner().invoke(app, ["inspect", str(shared / "stac/items" / name)])
        said = json.loads(outcome.stdout)
        assert outcome.exit_code == 0
        assert {field: said[field] for field in right} == {
            field: pytest.approx(value, abs=0.01) if isinstance(value, float) else value
            for field, value in right.items()
        }, name
        if right.get("sun_azimuth"):
            assert said["shadow_azimuth"] == pytest.approx(
                (right["sun_azimuth"] + 180) % 360, abs=0.01
            )


@pytest.mark.parametrize(
    ("name", "first_id", "count"),
    [
        ("cirrus-payload", "S2B_17HQD_20201103_0_L2A", 1),
        ("cirrus-sqs-sns-featurecollection", "tiles-17-H-QD-2020-11-3-0", 1),
        ("eoapi-notifier-cloudevent-create", "item-1", 1),
        ("itemcollection-sentinel2", "S2B_MSIL2A_20240825T173909_R098_T13TDE_20240825T215747", 2),
        ("stac-task-payload", "S2A_52HGH_20221007_0_L2A", 2),
    ],
)
def test_envelopes_with_items(shared, no_network, name, first_id, count):
    sources = list(sources_in((shared / f"stac/envelopes/{name}.json").read_bytes(), settings()))
    assert (sources[0].id, len(sources)) == (first_id, count)
    assert {read_metadata(source, settings()).skip.reason for source in sources} == {"no_pan_asset"}


@pytest.mark.parametrize(
    ("name", "reason"),
    [
        ("aws-s3-event", "not_an_item"),
        ("minio-bucket-event", "not_an_item"),
        ("eoapi-notifier-cloudevent-delete", "deletion"),
    ],
)
def test_envelopes_that_are_skipped(shared, no_network, name, reason):
    with pytest.raises(SkipError) as skip:
        list(sources_in((shared / f"stac/envelopes/{name}.json").read_bytes(), settings()))
    assert skip.value.reason == reason


def test_a_cirrus_pointer(shared, no_network, monkeypatch):
    documents = {"s3://payloads/test-payload.json": as_bytes({"features": [item()]})}
    monkeypatch.setattr("worker.storage.Reader.document", lambda _, href: documents[href])
    message = (shared / "stac/envelopes/cirrus-url-pointer.json").read_bytes()
    (source,) = sources_in(message, settings())
    assert source.assets["pan"]["href"] == "s3://payloads/pan.tif"
