import os

import pytest


@pytest.fixture(autouse=True)
def no_pauses_and_no_logins(monkeypatch):
    monkeypatch.setattr("urllib3.Retry.get_backoff_time", lambda _: 0)
    monkeypatch.setenv("NETRC", os.devnull)
