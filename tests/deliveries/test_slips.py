"""A message, area or variable with a small slip is read whole, or refused with the cause."""

import gzip
import json
import zlib

import pytest
from structlog.testing import capture_logs
from typer.testing import CliRunner

from tests.pipeline.scenes import as_bytes, item, settings
from tests.replay.test_replay_imagery import ids
from worker import cli
from worker import settings as all_settings
from worker.common.errors import InvalidInputError
from worker.pipeline import sources_in
from worker.settings import BadSettingError, load_settings

ITEMS = [item("s3://imagery/pan.tif", id=name) for name in "abc"]
SCHEMA = bytes(range(16))
AREA = '{"type": "Polygon", "coordinates": [[[-93, 34], [-92, 34], [-92, 35], [-93, 34]]]}'


def read(message, **values):
    return [each.id for each in sources_in(message, settings(**values))]


@pytest.mark.parametrize("name", ["all.json.gz", "all.ndjson.gz"])
@pytest.mark.parametrize("end", ["", "\n"])
@pytest.mark.parametrize("indent", [None, 2])
def test_joined_gzip_files_give_every_item(tmp_path, name, end, indent):
    files = [gzip.compress((json.dumps(each, indent=indent) + end).encode()) for each in ITEMS]
    assert read(b"".join(files) + b"\n\0") == list("abc")
    (tmp_path / name).write_bytes(b"".join(files))
    assert ids(tmp_path / name) == list("abc")


def test_what_follows_the_first_gzip_file_is_checked_too():
    first, second = (gzip.compress(as_bytes(each)) for each in ITEMS[:2])
    for rest, cause in (
        (second[:-9], "cut off"),
        (b"and more", "damaged"),
        (second * 9, "is over"),
    ):
        with pytest.raises(InvalidInputError, match=cause):
            read(first + rest, max_message_bytes=2048)


@pytest.mark.parametrize(
    "text",
    [
        json.dumps(ITEMS, indent=2),
        "[" + ",\n".join(map(json.dumps, ITEMS)) + "]",
        json.dumps({"type": "FeatureCollection", "features": ITEMS}, indent=2),
        "\n".join(json.dumps([each]) for each in ITEMS),
    ],
    ids=range(4),
)
def test_a_document_named_as_lines_is_read(tmp_path, text):
    (tmp_path / "items.ndjson").write_text(text)
    assert ids(tmp_path / "items.ndjson") == list("abc")
    assert read(text.encode()) == list("abc")


def test_a_damaged_first_line_costs_only_itself(tmp_path):
    (tmp_path / "items.ndjson").write_text("\n".join(["[{", *map(json.dumps, ITEMS)]))
    assert ids(tmp_path / "items.ndjson", exit_code=1) == list("abc")


@pytest.mark.parametrize(("frame", "pack"), [(b"\3\0", bytes), (b"\3\5", zlib.compress)])
def test_aws_glues_frame_comes_off(frame, pack):
    assert read(frame + SCHEMA + pack(as_bytes(ITEMS[0]))) == ["a"]
    with pytest.raises(InvalidInputError, match="Avro or Protobuf, with AWS Glue's schema 0001"):
        read(frame + SCHEMA + pack(b"\x0eFeature\x02a"))
    with pytest.raises(InvalidInputError, match="MAX_MESSAGE_BYTES"):
        read(frame + SCHEMA + pack(as_bytes(ITEMS * 9)), max_message_bytes=1024)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (AREA[:-1] + ",}", "line 1 column"),
        ("// town\n" + AREA, "remove the comment"),
        (AREA.replace('"', "'"), "straight double quotes"),
        (AREA[:-3], "cut off"),
        ("", "the file is empty"),
        (AREA.replace("{", '{"name": "São", '), "not UTF-8"),
        (AREA.replace("[-93, 34]]]", "[-93, 35]]]"), "ring is not closed"),
        (AREA.replace("Polygon", "polygon"), "`type` is 'polygon'"),
        (AREA.replace('"type": "Polygon", ', ""), "has no `type`"),
        (AREA.replace("[[[", "[[").replace("]]]", "]]"), "must be rings"),
        (AREA.replace("-92", '"-92"'), "must be rings"),
        (AREA.replace("-9", "-900"), "longitude first, but this spans -9003"),
        ('{"type": "Point", "coordinates": [1, 2]}', "points, lines"),
        ("POLYGON ((0 0, 1 0, 1 1, 0 0))", "this is WKT"),
    ],
    ids=range(14),
)
def test_a_slip_in_an_area_file_is_named(tmp_path, text, cause):
    (tmp_path / "area").write_text(text, "cp1252")
    with pytest.raises(BadSettingError, match=cause):
        load_settings(area_of_interest=str(tmp_path / "area"))


@pytest.mark.parametrize(("text", "cause"), [("1,2,3", "four numbers"), ("/", "Is a directory")])
def test_so_is_one_in_the_setting_itself(text, cause):
    with pytest.raises(BadSettingError, match=cause):
        load_settings(area_of_interest=text)


@pytest.mark.parametrize(
    ("name", "guard"),
    [
        ("ROOFTRACE_ALOWED_PREFIXES", "ALLOWED_PREFIXES"),
        ("rooftrace_allowed_prefix", "ALLOWED_PREFIXES"),
        ("ROOFTRACE_ALLOWED_BUCKETS", "ALLOWED_PREFIXES"),
        ("ROOFTRACE_PREFIXES", "ALLOWED_PREFIXES"),
        ("ROOFTRACE_ROOFTRACE_ALLOWED_PREFIXES", "ALLOWED_PREFIXES"),
        ("ROOFTRAEC_ALLOWED_PREFIXES", "ALLOWED_PREFIXES"),
        ("ALLOWED_PREFIXES", "ALLOWED_PREFIXES"),
        ("ROOFTRACE_MAX_PIXEL", "MAX_PIXELS"),
        ("ROOFTRACE_SECURITY_PROTOCOL", "KAFKA_SECURITY_PROTOCOL"),
        ("ROOFTRACE_OUTPUT_KMS_KEY", "OUTPUT_KMS_KEY_ID"),
    ],
)
def test_a_worker_refuses_a_near_miss_of_a_guard(monkeypatch, name, guard):
    monkeypatch.setattr("worker.stream.service.serve", lambda _: None)
    monkeypatch.setattr("worker.common.logs.configure_logs", lambda _: None)
    monkeypatch.setattr("signal.signal", lambda *_: None)
    monkeypatch.delenv(f"ROOFTRACE_{guard}", raising=False)
    monkeypatch.setenv(name, "secret")
    with capture_logs() as logs:
        assert CliRunner().invoke(cli.app, ["worker"]).exit_code == 2
    assert logs[-1]["detail"] == f"{name} is not a setting: did you mean ROOFTRACE_{guard}?"


def test_other_names_and_a_guard_that_is_set_are_not_refused(monkeypatch):
    harmless = ["ROOFTRACE_METOD", "ROOFTRACE_OUTPUT", "ROOFTRACE_KAFKA_CERT", "MAX_PIXELS"]
    for name in [*harmless, "ROOFTRACE_ALLOWED_PREFIXES_OLD", "ROOFTRACE_ALLOWED_PREFIXES"]:
        monkeypatch.setenv(name, "s3://imagery/")
    all_settings.refuse_misspelt_guards()
    monkeypatch.setenv("ROOFTRACE_ALLOWED_PREFIXES", "")
    with pytest.raises(BadSettingError, match="_OLD"):
        all_settings.refuse_misspelt_guards()
