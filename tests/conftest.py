import json
import os
import socket
from pathlib import Path

import jsonschema
import pytest

from tests.absent import absent
from tests.services import kafka, s3, stack
from tests.services.clouds import azurite, gcs
from tests.services.pgstac import pgstac

os.environ["AWS_EC2_METADATA_DISABLED"] = "true"

# No test may reach a real cloud, so their clients are aimed at a port of ours that never listens.
_DEAD_PORT = socket.socket()
_DEAD_PORT.bind(("127.0.0.1", 0))
for name in ("GOOGLE_BASE_URL", "AZURE_STORAGE_ENDPOINT"):
    os.environ[name] = f"http://127.0.0.1:{_DEAD_PORT.getsockname()[1]}"
os.environ["GOOGLE_SKIP_SIGNATURE"] = os.environ["AZURE_SKIP_SIGNATURE"] = "true"

pytest_plugins = ["tests.quick"]
__all__ = ["azurite", "gcs", "kafka", "pgstac", "s3", "stack"]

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
