"""Remote objects are read ahead, each byte once, within bounds."""

import errno
import random
import threading
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import psutil
import pytest

from tests.pipeline.buckets import use_chunks_of
from tests.services import wait_for
from worker.common.errors import TransientError
from worker.storage.blob import ByteRange, failed
from worker.storage.ranges.cache import CHUNKS_IN_MEMORY
from worker.storage.ranges.downloads import Downloads
from worker.storage.ranges.remote import RemoteBlob

CHUNK = 100
BODY = random.Random(0).randbytes(200 * CHUNK + 37)


@pytest.fixture(autouse=True)
def tiny_chunks(monkeypatch):
    use_chunks_of(CHUNK, monkeypatch)


class Source:
    """Counts the requests for each chunk. `hook` may hold one up, or fail it."""

    def __init__(self, scratch_bytes):
        self.asked, self.hook = [], lambda chunk: None
        self.downloads = Downloads(scratch_bytes)
        self.blob = RemoteBlob("s3://a/b", self.fetch(0, CHUNK), self.fetch, self.downloads)

    def fetch(self, start, stop):
        self.asked.append(start // CHUNK)
        self.hook(start // CHUNK)
        return ByteRange(BODY[start:stop], len(BODY), "tag")

    def close(self):
        self.blob.close()


@pytest.fixture
def source():
    with closing(Source(len(BODY))) as made:
        yield made


def read_at_random(blob, seed):
    dice = random.Random(seed)
    for _ in range(300):
        start = dice.randrange(len(BODY) + CHUNK)
        stop = start + dice.choice((0, 1, CHUNK, 7 * CHUNK))
        blob.prefetch([(stop, stop + dice.randrange(20 * CHUNK))])
        assert blob.read(start, stop) == BODY[start:stop]


@pytest.mark.parametrize("scratch_bytes", [0, 20 * CHUNK, len(BODY)])
def test_many_threads_get_the_right_bytes_within_the_scratch_space(scratch_bytes):
    with closing(Source(scratch_bytes)) as source, ThreadPoolExecutor(4) as readers:
        list(readers.map(lambda seed: read_at_random(source.blob, seed), range(4)))
        file = source.downloads._cache._file
        assert (file.seek(0, 2) if file else 0) <= scratch_bytes
    assert (max(Counter(source.asked).values()) == 1) == (scratch_bytes == len(BODY))


def test_requests_overlap(source):
    together = threading.Barrier(4, timeout=60)
    source.hook = lambda chunk: chunk > 4 or together.wait()
    assert source.blob.read(CHUNK, 5 * CHUNK) == BODY[CHUNK : 5 * CHUNK]


def test_reads_in_order_are_met_ahead_and_scattered_ones_are_not(source):
    for chunk in (50, 90, 70):
        source.blob.read(chunk * CHUNK, chunk * CHUNK + 9)
    assert source.asked == [0, 50, 90, 70]
    for chunk in (71, 72):
        source.blob.read(chunk * CHUNK, chunk * CHUNK + 9)
    wait_for(lambda: 76 in source.asked)


def test_a_reader_does_not_wait_behind_the_queue(source):
    release = threading.Event()
    source.hook = lambda chunk: chunk == 90 or release.wait(60)
    source.blob.prefetch([(CHUNK, 100 * CHUNK)])
    assert source.blob.read(90 * CHUNK, 91 * CHUNK) == BODY[90 * CHUNK : 91 * CHUNK]
    assert len(source.asked) <= 10
    release.set()


def test_it_reads_no_further_ahead_than_it_can_keep():
    with closing(Source(0)) as source:
        for start in range(0, len(BODY), CHUNK):
            source.blob.prefetch([(start, min(start + 30 * CHUNK, len(BODY)))])
            source.blob.read(start, start + CHUNK)
    assert sorted(source.asked) == list(range(201))


def test_a_fault_ahead_stops_the_rest_and_is_not_held_against_a_later_read(source):
    release = threading.Event()

    def down(_):
        release.wait(60)
        raise failed("s3://a/b", "it is down")

    source.hook = down
    source.blob.prefetch([(CHUNK, 100 * CHUNK)])
    release.set()
    with pytest.raises(TransientError, match="it is down"):
        source.blob.read(CHUNK, 2 * CHUNK)
    wait_for(lambda: not source.downloads._in_flight)
    assert len(source.asked) <= 10
    source.hook = lambda _: None
    assert source.blob.read(0, len(BODY)) == BODY


def test_a_full_disk_costs_only_time(source, monkeypatch, caplog):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    source.blob.read(0, 2 * CHUNKS_IN_MEMORY * CHUNK)
    monkeypatch.setattr("os.pwrite", full)
    assert source.blob.read(0, len(BODY)) == BODY
    assert caplog.text.count("scratch space failed") == 1


def test_closing_frees_the_threads_and_the_scratch_file():
    def prefetching():
        return [each for each in set(threading.enumerate()) - others if "prefetch" in each.name]

    others, files = set(threading.enumerate()), psutil.Process().num_fds()
    with closing(Source(len(BODY))) as source:
        source.blob.read(0, len(BODY))
        assert prefetching()
    wait_for(lambda: not prefetching())
    assert psutil.Process().num_fds() <= files
