import json
import os
from pathlib import Path

import jsonschema
import pytest

from tests.absent import absent
from tests.services import kafka, s3, stack

os.environ["AWS_EC2_METADATA_DISABLED"] = "true"

__all__ = ["kafka", "s3", "stack"]

SHARED = Path(__file__).resolve().parents[2] / "shared"
SCHEMAS = Path(__file__).parents[1] / "schemas"


@pytest.fixture(scope="session")
def shared():
    """The real imagery and provider items, which live beside the checkout."""
    if not SHARED.is_dir():
        absent("needs the real imagery and STAC samples in ../shared")
    return SHARED


@pytest.fixture(scope="session")
def validate():
    return lambda value, name: jsonschema.validate(value, json.loads((SCHEMAS / name).read_text()))
