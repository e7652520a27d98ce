import base64
import codecs
import gzip
import json
import pickle

import pytest
from hypothesis import HealthCheck, given
from hypothesis import settings as hypothesis_settings
from hypothesis import strategies as st

from tests.pipeline.scenes import as_bytes, item, settings
from worker.common.errors import InvalidInputError, MissingAssetError, OutageError, SkipError
from worker.inputs.stac import unwrap
from worker.inputs.stac.metadata import read_metadata
from worker.pipeline import Source, sources_in
from worker.results.item import copied_properties
from worker.storage import Access

ITEM = item("s3://imagery/pan.tif", properties={"title": "São Tomé"})
TEXT = json.dumps(ITEM, ensure_ascii=False, indent=2)
SETTINGS = settings()


def outcomes(message, base=None, **values):
    """For each entry its id, or the kind and reason of its error."""
    message = message if isinstance(message, bytes) else as_bytes(message)
    entries = []
    try:
        entries.extend(sources_in(message, settings(**values), base=base))
    except (InvalidInputError, SkipError) as error:
        entries.append(error)
    return [each.id if isinstance(each, Source) else (type(each), each.reason) for each in entries]


def bucket_event(key, name="ObjectCreated:Put"):
    return {
        "Records": [{"eventName": name, "s3": {"bucket": {"name": "in"}, "object": {"key": key}}}]
    }


@pytest.mark.parametrize(
    "message",
    [
        codecs.BOM_UTF8 + TEXT.encode(),
        codecs.BOM_UTF8 * 2 + TEXT.encode(),
        TEXT.replace("\n", "\r\n").encode("utf-16"),
        TEXT.encode("utf-16-be"),
        TEXT.encode("utf-16-le"),
        TEXT.encode("utf-32"),
        TEXT.encode() + b"\r\n\x1a",
        gzip.compress(TEXT.encode("utf-16")),
        json.dumps(TEXT).encode(),
    ],
    ids=range(9),
)
def test_any_way_of_saving_gives_the_same_item(message):
    (source,) = sources_in(message, SETTINGS)
    assert source.document == ITEM


@pytest.mark.parametrize(
    ("message", "cause"),
    [
        (TEXT.encode("cp1252"), "not UTF-8 at line 15: save it as UTF-8"),
        (b'{\n"id": "a",\n}', "line [23] column"),
        (b"// exported\n{}", "remove the comment"),
        (as_bytes(ITEM | {"type": "Feature."}), "`type` is 'Feature.'"),
        (b"", "empty"),
        (gzip.compress(TEXT.encode())[:-20], "cut off"),
        (b'{"hello": 1}', "no STAC Item.*hello"),
        (as_bytes(ITEM | {"id": None}), "`id` is None"),
        (as_bytes(ITEM | {"assets": ["pan"]}), "`assets` is not an object"),
    ],
    ids=range(9),
)
def test_a_refusal_names_its_cause(message, cause):
    with pytest.raises(InvalidInputError, match=cause):
        list(sources_in(message, SETTINGS))


@pytest.mark.parametrize(
    "envelope",
    [
        [ITEM],
        {"type": "FeatureCollection", "features": ITEM},
        {"Type": "Notification", "Message": TEXT},
        {"Records": [{"Sns": {"Message": TEXT}}]},
        {"Messages": [{"Body": json.dumps({"Message": TEXT})}]},
        {"specversion": "1.0", "type": "item.create", "data": ITEM},
        {
            "specversion": "1.0",
            "data_base64": base64.b64encode(gzip.compress(TEXT.encode())).decode(),
        },
        {"detail-type": "Scene ingested", "detail": ITEM},
    ],
)
def test_wrappers_come_off(envelope):
    assert outcomes(envelope) == ["scene"]


@pytest.mark.parametrize(
    "pointer",
    [
        b"s3://in/a b/item.json\n",
        {"url": "s3://in/a b/item.json"},
        {"specversion": "1.0", "dataref": "s3://in/a b/item.json"},
        bucket_event("a+b%2Fitem.json"),
        {
            "detail-type": "Object Created",
            "detail": {"bucket": {"name": "in"}, "object": {"key": "a b/item.json"}},
        },
    ],
)
def test_a_pointer_is_followed_and_becomes_the_base(pointer, mock_s3):
    mock_s3.put("/in/a b/item.json", as_bytes(item("../pan.tif")))
    (source,) = sources_in(pointer if isinstance(pointer, bytes) else as_bytes(pointer), SETTINGS)
    assert source.assets["pan"]["href"] == "s3://in/pan.tif"
    assert source.href == "s3://in/a b/item.json"


@pytest.mark.parametrize(
    ("message", "reason"),
    [
        (bucket_event("item.json", "s3:ObjectRemoved:Delete"), "deletion"),
        (bucket_event("item.json", "LifecycleExpiration:Delete"), "deletion"),
        (bucket_event("item.json", "ObjectTagging:Put"), "not_an_item"),
        (bucket_event("pan.tif"), "not_an_item"),
        (bucket_event("metadata.json"), "not_an_item"),
        ({"Event": "s3:TestEvent"}, "not_an_item"),
        ({"type": "Collection", "id": "all"}, "not_an_item"),
        ({"type": "FeatureCollection", "features": []}, "not_an_item"),
    ],
)
def test_what_is_sound_but_no_item_is_skipped(message, reason, mock_s3):
    mock_s3.put("/in/metadata.json", b'{"url": "s3://in/elsewhere"}')
    assert outcomes(message) == [(SkipError, reason)]


def test_one_bad_entry_does_not_stop_the_others(mock_s3):
    features = [item(id="a"), {"type": "Feature"}, 7, {"url": "s3://in/late.json"}, item(id="b")]
    assert outcomes({"features": features}) == [
        "a",
        (InvalidInputError, "invalid_item"),
        (InvalidInputError, "not_stac"),
        (MissingAssetError, "missing_asset"),
        "b",
    ]


def test_an_outage_is_the_whole_messages(mock_s3):
    mock_s3.trouble = lambda _: 503
    with pytest.raises(OutageError):
        outcomes([ITEM, {"url": "s3://in/item.json"}])


def test_limits_refuse_quickly(mock_s3, monkeypatch):
    too_large, too_deep = [(InvalidInputError, "too_large")], [(InvalidInputError, "too_deep")]
    assert outcomes(b" " * 5000 + TEXT.encode(), max_message_bytes=4096) == too_large
    assert outcomes(gzip.compress(b" " * 2**22), max_message_bytes=2**16) == too_large
    assert outcomes(b"[" * 200_000) == too_deep
    assert outcomes(TEXT.replace('"São Tomé"', "[" * 99 + "]" * 99).encode()) == too_deep
    assert outcomes([0] * (unwrap.MOST_ENTRIES + 1)) == too_large
    mock_s3.put("/in/large.json", b" " * 5000)
    assert outcomes(b"s3://in/large.json", max_message_bytes=4096) == too_large
    mock_s3.put("/in/loop.json", b"s3://in/loop.json")
    assert outcomes(b"s3://in/loop.json") == too_deep
    monkeypatch.setattr(unwrap, "MOST_POINTERS", 20)
    mock_s3.requests.clear()
    mock_s3.put("/in/fan.json", as_bytes(["s3://in/fan.json"] * 9))
    assert outcomes(b"s3://in/fan.json")[-1:] == too_large
    assert len(mock_s3.requests) == 20


@pytest.mark.parametrize(
    ("base", "self_link", "setting", "href", "expected"),
    [
        ("/data/a/item.json", "https://x.test/i.json", None, "./pan.tif", "/data/a/pan.tif"),
        ("/data/a/item.json", None, None, ".\\sub\\pan.tif", "/data/a/sub/pan.tif"),
        ("s3://in/a#1/item.json", None, None, "pan?.tif", "s3://in/a#1/pan?.tif"),
        (None, "https://x.test/a/i.json?sig=1", "s3://in", "../pan.tif", "https://x.test/pan.tif"),
        (None, "./item.json", "s3://in/a", "pan.tif", "s3://in/a/pan.tif"),
        (None, None, "s3://in/a", "pan.tif", "s3://in/a/pan.tif"),
        (None, None, None, "pan.tif", "pan.tif"),
    ],
)
def test_the_base_of_relative_hrefs(base, self_link, setting, href, expected):
    message = as_bytes(item(href, links=[{"rel": "self", "href": self_link}]))
    (source,) = sources_in(message, settings(base_url=setting), base=base)
    assert source.assets["pan"]["href"] == expected


def test_a_source_travels_without_its_base_or_the_network(no_network):
    links = [{"rel": "root", "href": "https://x.test/catalog.json"}]
    (source,) = sources_in(as_bytes(item(links=links)), SETTINGS, base="s3://in/a/item.json")
    (again,) = sources_in(pickle.loads(pickle.dumps(source)).to_json(), SETTINGS)
    assert (again.href, again.assets) == (
        "s3://in/a/item.json",
        {"pan": {"href": "s3://in/a/pan.tif"}},
    )


KEYS = st.sampled_from(
    [
        "type",
        "id",
        "assets",
        "properties",
        "features",
        "Records",
        "Message",
        "body",
        "url",
        "specversion",
        "data",
        "data_base64",
        "s3",
        "detail",
        "detail-type",
        "eventName",
        "bucket",
        "object",
        "name",
        "key",
        "href",
        "links",
        "rel",
        "pan",
        "bands",
        "eo:bands",
        "alternate",
        "common_name",
        "roles",
        "title",
        "gsd",
        "proj:transform",
        "datetime",
        "start_datetime",
        "end_datetime",
        "bbox",
        "geometry",
        "coordinates",
        "view:sun_azimuth",
        "view:sun_elevation",
        "view:azimuth",
        "view:off_nadir",
        "platform",
        "collection",
        "view:incidence_angle",
        "instruments",
        "eo:cloud_cover",
        "raster:bands",
        "nodata",
        "proj:code",
    ]
)
WORDS = st.sampled_from(
    ["Feature", "pan", "self", "s3://", "http://[", "file:///%00", "\ud800", "1e999", "0001-01-01"]
)
VALUES = st.recursive(
    st.none() | st.booleans() | st.floats() | st.integers() | st.text(max_size=9) | WORDS | KEYS,
    lambda inner: st.lists(inner, max_size=6) | st.dictionaries(KEYS, inner, max_size=5),
    max_leaves=12,
)
FIELDS = st.dictionaries(KEYS, VALUES, max_size=4)


def spoilt(top, properties, asset):
    return as_bytes(item(assets={"pan": {"href": "a.tif"} | asset}, properties=properties) | top)


def mangled(at, data):
    return TEXT.encode()[:at] + data + TEXT.encode()[at + 1 :]


@pytest.mark.slow
@hypothesis_settings(
    derandomize=True, max_examples=400, deadline=None, suppress_health_check=list(HealthCheck)
)
@given(
    st.binary(max_size=40)
    | st.binary(max_size=40).map(gzip.compress)
    | VALUES.map(as_bytes)
    | st.builds(mangled, st.integers(0, len(TEXT)), st.binary(max_size=3))
    | st.builds(spoilt, FIELDS, FIELDS, FIELDS)
    | st.builds(spoilt, st.just({}), FIELDS, FIELDS)
)
def test_any_bytes_are_planned_skipped_or_refused(no_network, message):
    closed = Access(prefixes=())
    try:
        for entry in sources_in(message, SETTINGS, closed, base="s3://in/item.json"):
            if not isinstance(entry, Source):
                assert isinstance(entry, InvalidInputError | SkipError)
                continue
            plan = read_metadata(pickle.loads(pickle.dumps(entry)), SETTINGS)
            assert plan.skip or plan.tiles[0].copies
            json.dumps(
                [entry.id, copied_properties(plan)], allow_nan=False, ensure_ascii=False
            ).encode()
    except (InvalidInputError, SkipError) as error:
        explained = error
    else:
        return
    assert explained.reason.isidentifier()
    assert str(explained).encode()
