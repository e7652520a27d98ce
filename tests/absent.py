import os

import pytest


def absent(how_to_get_it):
    """Skip a test for want of something. In CI nothing may be wanting, so there it fails."""
    (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(how_to_get_it)
