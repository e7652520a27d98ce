"""A zip's members as blobs, on each kind of store."""

import io
import random
import struct
import zipfile
import zlib
from concurrent.futures import ThreadPoolExecutor

import psutil
import pytest

from tests.pipeline.buckets import folder, use_chunks_of
from tests.pipeline.scenes import assert_finds, item
from worker.common.errors import InvalidInputError, MissingAssetError, TransientError
from worker.settings import Settings
from worker.storage import Reader, hrefs
from worker.storage.allowed import ANYWHERE

__all__ = ["folder"]

each_method = pytest.mark.parametrize("method", [zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED])
ODD = "o/a b#1?%41.tif"
FILES = {ODD: b"pixels", f"{ODD}.aux.xml": b"notes", "o\\deep\\z.xml": b"", "top.txt": b"top"}
CHUNK = 1024
LONG = bytes(random.Random(0).choices(b"abcdefgh", k=150 * CHUNK + 5))


def zipped(files, method=zipfile.ZIP_DEFLATED):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", method) as archive:
        for name, body in files.items():
            archive.writestr(name, body)
    return buffer.getvalue()


def restated(body, offset, form, value):
    """With another value in a field of the directory's first entry."""
    changed = bytearray(body)
    struct.pack_into(form, changed, body.index(b"PK\1\2") + offset, value)
    return bytes(changed)


def reader(*prefixes, **values):
    return Reader(Settings(allowed_prefixes=prefixes or ANYWHERE, **values))


@pytest.fixture
def on_disk(tmp_path):
    def write(body):
        (tmp_path / "order.ZIP").write_bytes(body)
        return hrefs.inside(str(tmp_path / "order.ZIP"))

    return write


@pytest.fixture
def tiny_chunks(monkeypatch):
    use_chunks_of(CHUNK, monkeypatch)
    monkeypatch.setattr("worker.storage.zip.inflate._PIECE_BYTES", 300)
    monkeypatch.setattr("worker.storage.zip.inflate._AHEAD_BYTES", 8 * CHUNK)


def assert_is_a_folder(href, reading):
    root = hrefs.inside(href)
    entries = reading.listing(root, limit=4)
    assert [entry.key for entry in entries] == [ODD, f"{ODD}.aux.xml", "o/deep/z.xml", "top.txt"]
    assert [reading.document(entry.href) for entry in entries] == list(FILES.values())
    sub, top = reading.listing(root, limit=2, recursive=False)
    assert (sub.key, top.key, top.size) == ("o/", "top.txt", 3)
    assert reading.listing(sub.href, limit=3, recursive=False)[-1].key == "deep/"
    assert (reading.is_folder(sub.href), reading.is_folder(top.href)) == (True, False)
    first = entries[0].href
    assert reading.document(hrefs.beside(first, f"{hrefs.name(first)}.aux.xml")) == b"notes"
    assert hrefs.folder_url(first) == hrefs.folder_url(href)
    with pytest.raises(MissingAssetError):
        reading.open(hrefs.beside(first, "absent"))


def test_a_zip_is_a_folder_in_each_store(folder):
    extras = {"o/": b"", "__MACOSX/o/._a.tif": b"attributes"}
    href = folder.put("my order.zip", zipped(FILES | extras))
    assert_is_a_folder(href, reader())
    if href.startswith("/"):
        assert_is_a_folder(f"file://{href.replace(' ', '%20')}", reader())


@pytest.mark.parametrize("has_ranges", [True, False])
def test_a_zip_on_the_web_is_asked_for_once_and_with_its_signature(web, has_ranges):
    web.has_ranges = has_ranges
    assert_is_a_folder(web.put("/order.zip", zipped(FILES)) + "?sig=a", reader())
    assert [request.path for request in web.requests] == ["/order.zip?sig=a"]


@each_method
def test_a_scene_is_read_from_a_zip(run, pan, web, method):
    href = web.put("/order.zip", zipped({"o/pan.tif": pan.read_bytes()}, method))
    assert_finds(run(item(hrefs.inside(href, "o/pan.tif")), allowed_prefixes=(web.url,)))


@pytest.mark.slow
@each_method
@pytest.mark.parametrize("cache", [0, 2**20])
def test_any_range_is_right_from_any_thread(web, tiny_chunks, method, cache):
    href = web.put("/order.zip", zipped({"first": b"x", "long": LONG, "last": b"y"}, method))
    blob = reader(read_cache_bytes=cache).open(hrefs.inside(href, "long"))

    def read(seed):
        start = random.Random(seed).randrange(len(LONG) + CHUNK)
        assert blob.read(start, start + 150 * seed) == LONG[start : start + 150 * seed]

    with ThreadPoolExecutor(3) as threads:
        list(threads.map(read, range(30)))
    assert blob.read(0, 2 * len(LONG)) == LONG


def test_a_later_job_does_not_inflate_from_the_start_again(on_disk, tiny_chunks):
    href, costs = on_disk(zipped({"long": LONG})) + "long", []
    for job in (reader(), reader()):
        assert job.open(href).read(len(LONG) - 9, len(LONG)) == LONG[-9:]
        costs.append(job.bytes_read)
    assert costs[1] < costs[0] / 10


def test_a_fault_of_the_store_in_mid_stream_is_no_damage(web, tiny_chunks):
    href = web.put("/order.zip", zipped({"long": LONG}))
    blob = reader().open(hrefs.inside(href, "long"))
    web.trouble = lambda request: 500 if request.start > 50 * CHUNK else None
    with pytest.raises(TransientError):
        blob.read(0, blob.size)
    web.trouble = lambda _: None
    assert blob.read(0, blob.size) == LONG


def test_a_version_follows_the_members_content_alone(on_disk):
    def version(files, method):
        return reader().open(on_disk(zipped(files, method)) + "a").version()

    first = version({"a": b"one"}, zipfile.ZIP_STORED)
    assert first == version({"b": b"", "a": b"one"}, zipfile.ZIP_DEFLATED)
    assert first != version({"a": b"two"}, zipfile.ZIP_STORED)


@each_method
def test_zip64(on_disk, monkeypatch, method):
    with monkeypatch.context() as patched:
        patched.setattr(zipfile, "ZIP64_LIMIT", 100)
        body = zipped({"first": LONG[:999], "long": LONG}, method)
    assert b"PK\6\6" in body
    assert reader().document(on_disk(body) + "long") == LONG


SOUND = zipped({"a": LONG[:5000]})
REFUSED = {
    "cut off": (SOUND[:-30], "corrupt_raster", "cut off"),
    "no zip": (b"II*\0" * 99, "corrupt_raster", "no zip"),
    "garbled": (SOUND[:40] + b"\xff" * 99 + SOUND[139:], "corrupt_raster", "damaged"),
    "wrong CRC": (restated(SOUND, 16, "<I", 1), "corrupt_raster", "CRC"),
    "wrong CRC, stored": (restated(zipped({"a": b"x"}, 0), 16, "<I", 1), "corrupt_raster", "CRC"),
    "longer than stated": (restated(SOUND, 24, "<I", 10), "corrupt_raster", "CRC"),
    "shorter than stated": (restated(SOUND, 24, "<I", 9000), "corrupt_raster", "shorter"),
    "elsewhere": (restated(SOUND, 42, "<I", 7), "corrupt_raster", "not where"),
    "encrypted": (restated(SOUND, 8, "<H", 1), "unsupported_format", "encrypted: unpack it"),
    "deflate64": (restated(SOUND, 10, "<H", 9), "unsupported_format", "deflate64: unpack it"),
    **{
        name: (zipped({"a": b"", name: b""}), "href_not_allowed", "leads outside")
        for name in ("../up", "o\\..\\..\\up", "/etc/x", "C:\\x")
    },
}


@pytest.mark.parametrize(("body", "reason", "words"), REFUSED.values(), ids=REFUSED)
def test_what_cannot_be_read_is_named(on_disk, body, reason, words):
    with pytest.raises(InvalidInputError, match=words) as refusal:
        reader().document(on_disk(body) + "a")
    assert refusal.value.reason == reason


@pytest.mark.parametrize(
    ("name", "encoding", "has_unicode_field"),
    [("Zürich/北京.tif", "utf-8", False), ("Zürich.tif", "cp437", False), ("京.tif", "gbk", True)],
)
def test_a_name_with_no_flag_for_utf_8_is_not_garbled(on_disk, name, encoding, has_unicode_field):
    raw = name.encode(encoding)
    entry = zipfile.ZipInfo("N" * len(raw))
    if has_unicode_field:
        field = struct.pack("<BI", 1, zlib.crc32(raw)) + name.encode()
        entry.extra = struct.pack("<HH", 0x7075, len(field)) + field
    root = on_disk(zipped({entry: b"pixels"}).replace(entry.filename.encode(), raw))
    assert [each.key for each in reader().listing(root, limit=9)] == [name]
    assert reader().document(root + name) == b"pixels"


def test_a_zip_in_a_zip_is_refused(on_disk):
    with pytest.raises(InvalidInputError, match="zip in a zip: unpack it"):
        reader().open(on_disk(zipped({"inner.zip": SOUND})) + "inner.zip!/a")


@pytest.mark.parametrize(
    ("limit", "words"),
    [
        ("MOST_ENTRIES", "over 3 entries"),
        ("LARGEST_UNPACKED", "unpacks to"),
        ("_LARGEST_DIRECTORY", "directory"),
    ],
)
def test_its_limits(on_disk, monkeypatch, limit, words):
    monkeypatch.setattr(f"worker.storage.zip.archive.{limit}", 3)
    with pytest.raises(InvalidInputError, match=words) as refusal:
        reader().listing(on_disk(zipped(FILES)), limit=9)
    assert refusal.value.reason == "too_large"


def test_the_zip_itself_must_be_allowed(on_disk, tmp_path):
    root = on_disk(SOUND)
    (tmp_path / "in").mkdir()
    (tmp_path / "in/link.zip").symlink_to(tmp_path / "order.ZIP")
    for href in (f"{root}a", f"{tmp_path}/in/link.zip!/a", f"{root}../in/a"):
        with pytest.raises(InvalidInputError, match="will not open"):
            reader((tmp_path / "in").as_uri()).open(href)
    assert reader((tmp_path / "order.ZIP").as_uri()).open(f"{root}a").size == 5000


def test_a_reader_keeps_only_a_few_zips_open(tmp_path):
    reading, files = reader(), psutil.Process().num_fds()
    for number in range(20):
        (tmp_path / f"{number}.zip").write_bytes(SOUND)
        reading.document(f"{tmp_path}/{number}.zip!/a")
    assert psutil.Process().num_fds() <= files + 4
    reading.close()
    assert psutil.Process().num_fds() <= files
