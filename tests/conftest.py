import os
from pathlib import Path

import pytest

from tests.absent import absent
from tests.services import kafka, s3, stack

os.environ["AWS_EC2_METADATA_DISABLED"] = "true"

__all__ = ["kafka", "s3", "stack"]

SHARED = Path(__file__).resolve().parents[2] / "shared"


@pytest.fixture(scope="session")
def shared():
    """The real imagery and provider items, which live beside the checkout."""
    if not SHARED.is_dir():
        absent("needs the real imagery and STAC samples in ../shared")
    return SHARED
