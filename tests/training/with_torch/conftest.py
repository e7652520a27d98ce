"""These tests need torch, which is too large for `make test`. `make test-training` runs them."""

from importlib.util import find_spec

import pytest

from tests.absent import absent


class _WithoutTorch(pytest.Module):
    def collect(self):
        absent("needs torch: run `make test-training`")


def pytest_pycollect_makemodule(module_path, parent):
    return None if find_spec("torch") else _WithoutTorch.from_parent(parent, path=module_path)
