"""Compiled networks and kernels that are kept on disk."""

import errno
import os
import tempfile
from concurrent.futures import ThreadPoolExecutor

import numba
import numpy as np
import pytest
from numba.core.caching import InTreeCacheLocator

from detector import cache
from detector.fused import SHIPPED_MODEL, runtime
from detector.fused.network import Network
from detector.jit import kernel

GREY = np.random.default_rng(0).random((96, 96), np.float32)


@pytest.fixture
def home(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "home"))
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    return tmp_path / "home"


@pytest.fixture
def compilations(monkeypatch):
    calls, compile_model = [], runtime._openvino.Core.compile_model

    def counted(*arguments):
        calls.append(1)
        return compile_model(*arguments)

    monkeypatch.setattr(runtime._openvino.Core, "compile_model", counted)
    return calls


def test_a_network_is_compiled_once_and_again_if_its_file_is_damaged(home, compilations):
    network = Network(SHIPPED_MODEL)
    with ThreadPoolExecutor(2) as pool:
        first, _ = pool.map(network.infer, [GREY] * 2, [0] * 2)
    assert np.array_equal(Network(SHIPPED_MODEL).infer(GREY, 0), first)
    assert len(compilations) == 1

    [file] = (home / "rooftrace/networks").iterdir()
    file.write_bytes(file.read_bytes()[:-1000] + bytes(1000))
    assert np.array_equal(Network(SHIPPED_MODEL).infer(GREY, 0), first)
    assert len(compilations) == 2
    assert cache.load(file)


def test_each_model_shape_and_instruction_set_has_its_own_file(monkeypatch):
    compiler = runtime.Compiler(SHIPPED_MODEL.read_bytes())
    names = {compiler._file_name({"planes": (1, 4, side, side)}) for side in (96, 192)}
    shapes = {"planes": (1, 4, 96, 96)}
    doc_string = b"\x32\x01x"  # an ONNX field that changes the file and nothing else
    names.add(runtime.Compiler(SHIPPED_MODEL.read_bytes() + doc_string)._file_name(shapes))
    monkeypatch.setenv("ONEDNN_MAX_CPU_ISA", "SSE41")
    assert len({*names, compiler._file_name(shapes)}) == 4


def test_an_unwritable_home_gives_way_to_a_private_temporary_folder(home, tmp_path):
    home.touch()  # not even root can make a folder in a file
    folder = cache.folder("networks")
    assert folder.parent.parent == tmp_path
    assert folder.parent.stat().st_mode & 0o077 == 0

    folder.parent.chmod(0o777)
    assert cache.folder("networks") is None
    assert Network(SHIPPED_MODEL).infer(GREY, 0).shape == (2, 96, 96)


def test_kernels_are_kept_there_too(home, tmp_path, monkeypatch):
    home.touch()
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    monkeypatch.setattr(InTreeCacheLocator, "get_cache_path", lambda _: str(home / "read-only"))

    @kernel
    def doubled(value):
        return 2 * value

    assert doubled(2) == 4
    assert list(cache.folder("kernels").rglob("*.nbc"))


def test_a_kernel_runs_although_the_disk_is_too_full_to_keep_it(tmp_path, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    monkeypatch.setattr("numba.core.caching.IndexDataCacheFile.save", full)

    @kernel
    def tripled(value):
        return 3 * value

    assert tripled(2) == 6


def test_the_files_used_longest_ago_are_removed(tmp_path, monkeypatch):
    monkeypatch.setattr(cache, "MOST_FILES", 2)
    for age, name in enumerate("ab"):
        cache.store(tmp_path / name, name.encode())
        os.utime(tmp_path / name, (age, age))
    assert cache.load(tmp_path / "a") == b"a"
    cache.store(tmp_path / "c", b"c")
    assert sorted(each.name for each in tmp_path.iterdir()) == ["a", "c"]
