import json
from pathlib import Path

import jsonschema
import pytest

from tests.services import Stack
from tests.stream.scenes import Gate

SCHEMAS = Path(__file__).parents[2] / "schemas"


@pytest.fixture
def gate():
    with Gate() as server:
        yield server


@pytest.fixture(scope="module")
def module_stack(kafka, s3, tmp_path_factory):
    """For tests that can share one worker, since starting one takes seconds."""
    with Stack(kafka, s3, tmp_path_factory.mktemp("stack")) as own:
        yield own


@pytest.fixture(scope="session")
def validate():
    return lambda value, name: jsonschema.validate(value, json.loads((SCHEMAS / name).read_text()))
