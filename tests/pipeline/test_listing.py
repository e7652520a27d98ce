"""Listing a source folder, on each kind of store."""

import pytest

from tests.pipeline.buckets import Directory, Prefix, folder, s3_error
from tests.services.gateway import Gateway
from worker.common.errors import InvalidInputError, OutageError, TransientError
from worker.settings import Settings
from worker.storage import Reader
from worker.storage.allowed import ANYWHERE

__all__ = ["folder"]

KEYS = ["a b#1+%41.tif", "m/deep/z.xml", "m/y.imd", "z.til"]


def reader(*prefixes):
    return Reader(Settings(allowed_prefixes=prefixes or ANYWHERE))


def keys(entries):
    return [entry.key for entry in entries]


def test_a_folder_is_listed_whole_or_one_level_deep(folder):
    for key in KEYS:
        folder.put(f"order/{key}", key.encode())
    folder.put("order-2/other.tif")
    order = f"{folder.url}/order"

    entries = reader().listing(order, limit=4)
    assert entries == reader().listing(f"{order}/", limit=4)
    assert [(entry.key, entry.size) for entry in entries] == [(key, len(key)) for key in KEYS]
    assert [reader().document(entry.href).decode() for entry in entries] == KEYS
    assert keys(reader().listing(order, limit=3, recursive=False)) == [KEYS[0], "m/", "z.til"]
    assert keys(reader().walk(order, "m/y.imd")) == KEYS[2:]
    assert reader().listing(f"{folder.url}/nothing", limit=1) == []
    with pytest.raises(InvalidInputError, match="over 3 files"):
        reader().listing(order, limit=3)


def test_a_folder_is_told_from_a_file_and_from_nothing(folder):
    file = folder.put("order/a.tif")
    hrefs = [f"{folder.url}/order", f"{folder.url}/order/", file, f"{folder.url}/ord"]
    assert [reader().is_folder(href) for href in hrefs] == [True, True, False, False]


def test_only_an_allowed_folder_is_listed(folder):
    folder.put("in/a.tif")
    allowed = reader(f"{folder.url}/in" if "://" in folder.url else f"file://{folder.url}/in")
    assert keys(allowed.listing(f"{folder.url}/in", limit=9)) == ["a.tif"]
    for outside in (folder.url, f"{folder.url}/in/.."):
        with pytest.raises(InvalidInputError, match="will not open"):
            allowed.listing(outside, limit=9)


def test_a_link_leads_a_listing_neither_outside_nor_in_circles(tmp_path):
    for key in ("in/a.tif", "out/secret.tif"):
        Directory(tmp_path).put(key)
    (tmp_path / "in/away").symlink_to(tmp_path / "out")
    (tmp_path / "in/again").symlink_to(tmp_path / "in")
    allowed = reader((tmp_path / "in").as_uri())
    assert keys(allowed.listing(str(tmp_path / "in"), limit=9)) == ["a.tif"]


def test_the_web_cannot_be_listed(web):
    assert not reader().is_folder(f"{web.url}/order/")
    with pytest.raises(InvalidInputError, match="a web server cannot list"):
        reader().listing(f"{web.url}/order/", limit=9)


def test_s3_is_listed_past_its_first_page_and_its_folder_markers(request, monkeypatch):
    prefix = Prefix("s3", request, monkeypatch)
    for key in ("m/", *KEYS):
        prefix.put(key, b"")
    with Gateway(prefix.store.endpoint) as gateway:
        monkeypatch.setenv("AWS_ENDPOINT_URL", gateway.url)
        pages = "botocore.paginate.Paginator._extract_paging_params"
        small = {"MaxItems": None, "StartingToken": None, "PageSize": 2}
        monkeypatch.setattr(pages, lambda *_: small)
        assert keys(reader().listing(prefix.url, limit=9)) == KEYS
        assert len(gateway.requests) > 1


@pytest.mark.parametrize(
    ("refusal", "expected"),
    [(s3_error(403, "AccessDenied"), TransientError), (s3_error(503, "SlowDown"), OutageError)],
)
def test_a_listing_that_fails_is_never_an_empty_one(real_s3, monkeypatch, refusal, expected):
    with Gateway(real_s3.endpoint, lambda _: refusal) as gateway:
        monkeypatch.setenv("AWS_ENDPOINT_URL", gateway.url)
        with pytest.raises(expected):
            reader().listing("s3://rooftrace/order", limit=9)
