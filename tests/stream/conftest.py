import pytest

from tests.services import Stack
from tests.stream.scenes import Gate


@pytest.fixture
def gate():
    with Gate() as server:
        yield server


@pytest.fixture(scope="module")
def module_stack(kafka, s3, tmp_path_factory):
    """For tests that can share one worker, since starting one takes seconds."""
    with Stack(kafka, s3, tmp_path_factory.mktemp("stack")) as own:
        yield own
