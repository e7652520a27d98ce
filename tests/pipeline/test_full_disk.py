"""A full disk is named as the cause, and it is the right disk."""

import errno
import re
import resource
import tempfile
from contextlib import contextmanager

import pytest

from tests.pipeline.scenes import assert_finds, item
from worker.common.errors import OutageError, TransientError


@contextmanager
def files_of_at_most(size):
    """As on a full disk, the write that reaches the limit is cut short, and the next one fails."""
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)


def scratch_is_named():
    return re.escape(f"no scratch space in {tempfile.gettempdir()} (set TMPDIR")


def test_a_full_output_is_not_blamed_on_the_scratch_folder(run, pan, tmp_path, monkeypatch):
    def fill_up(source, target):
        raise OSError(errno.ENOSPC, "No space left on device", str(source), None, str(target))

    with monkeypatch.context() as full:
        full.setattr("shutil.copyfile", fill_up)
        with pytest.raises(OutageError, match=r"store .*/out/.*: No space left on device$"):
            run()
    assert_finds(run())


def test_full_scratch_space_is_named(run, pan):
    run()  # kernels are compiled and kept while there is room
    with files_of_at_most(500), pytest.raises(TransientError, match=scratch_is_named()):
        run(force=True)


def test_a_download_that_is_cut_short_is_not_called_damaged(run, pan, web):
    web.has_ranges = False
    url = web.put("/pan.tif", pan.read_bytes())
    with files_of_at_most(100_000), pytest.raises(TransientError, match=scratch_is_named()):
        run(item(url), allowed_prefixes=(f"{web.url}/",))
