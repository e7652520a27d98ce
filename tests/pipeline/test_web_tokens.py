"""A token for a web host goes to that host alone."""

import pytest

from tests.pipeline.scenes import assert_finds, item
from worker.common.errors import OutageError, TransientError
from worker.common.text import redact
from worker.settings import BadSettingError, Settings, load_settings
from worker.storage import Reader

TOKEN = "a-token/of+some=length=="


def logins(server):
    return {request.headers["Authorization"] for request in server.requests}


def read(href, tokens):
    return Reader(Settings(allowed_prefixes="http://", web_tokens=tokens)).document(href)


def test_a_scene_is_read_with_its_hosts_token(run, pan, web, monkeypatch):
    monkeypatch.setenv("ROOFTRACE_WEB_TOKENS", f"other.test=no, {web.url}={TOKEN}")
    result = run(item(web.put("/pan.tif", pan.read_bytes())), allowed_prefixes=(web.url,))
    assert_finds(result)
    assert logins(web) == {f"Bearer {TOKEN}"}
    assert TOKEN not in f"{result.item} {Settings()!r} {redact(f'it said {TOKEN}')}"


def test_a_redirect_neither_takes_a_token_along_nor_misses_its_own(web, other_web):
    web.trouble = lambda _: other_web.put("/a", b"x")
    assert read(f"{web.url}/a", f"{web.url}={TOKEN}") == b"x"
    assert (logins(web), logins(other_web)) == ({f"Bearer {TOKEN}"}, {None})
    web.requests.clear()
    assert read(f"{web.url}/a", f"{other_web.url}=api-key {TOKEN}") == b"x"
    assert (logins(web), logins(other_web)) == ({None}, {None, f"api-key {TOKEN}"})


def test_a_bare_host_means_https_alone(web):
    read(web.put("/a", b"x"), f"{web.url.removeprefix('http://')}={TOKEN}")
    assert logins(web) == {None}
    assert list(Settings(web_tokens="Data.test=a").web_tokens) == ["https://data.test:443"]


@pytest.mark.parametrize(("whole_host", "expected"), [(True, OutageError), (False, TransientError)])
def test_a_token_that_has_expired_is_an_outage(web, whole_host, expected):
    web.trouble = lambda request: 401 if whole_host or request.name == "/a" else None
    with pytest.raises(expected, match="401"):
        read(f"{web.url}/a", f"{web.url}={TOKEN}")
    with pytest.raises(TransientError):
        read(f"{web.url}/a", "")


@pytest.mark.parametrize(
    "text", ["SECRET", "a.test/path=SECRET", "a.test=SECRET\r\nHost: b", "a.test="]
)
def test_a_malformed_setting_is_refused_and_not_repeated(text):
    with pytest.raises(BadSettingError, match="HOST=TOKEN") as refusal:
        load_settings(web_tokens=text)
    assert "SECRET" not in str(refusal.value)
