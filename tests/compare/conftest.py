import pytest

from tests.compare.passes import Passes
from tests.pipeline.conftest import dead_url, plain_environment

__all__ = ["dead_url", "plain_environment"]


@pytest.fixture(scope="session")
def town():
    return Passes.rendered()
