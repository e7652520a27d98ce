"""Replay from a real stac-fastapi on pgstac."""

import json
from base64 import b64encode
from urllib.parse import parse_qs, urlsplit

import pytest
import shapely
import trustme
from typer.testing import CliRunner

from tests.replay.archives import item
from tests.replay.running import listed, numbers, replay
from tests.services.gateway import Gateway
from worker.cli import app

LOGIN = f"Basic {b64encode(b'me:p@ss word').decode()}"
PLACES = {
    100: shapely.box(178, 40, 178.1, 40.1),
    101: shapely.box(-178, 40, -177.9, 40.1),
    102: shapely.box(179.9, 40, 180, 40.1) | shapely.box(-180, 40, -179.9, 40.1),
    103: shapely.box(20, 40, 20.1, 40.1),
}


def at(number, place):
    return item(number) | {"geometry": json.loads(shapely.to_geojson(place)), "bbox": place.bounds}


@pytest.fixture(scope="module")
def api(pgstac):
    pgstac.load("replay-even", [item(number) for number in range(0, 10, 2)])
    pgstac.load("replay-odd", [item(number) for number in range(1, 10, 2)])
    pgstac.load("replay-pacific", [at(number, place) for number, place in PLACES.items()])
    return pgstac


@pytest.fixture(autouse=True)
def small_pages(monkeypatch):
    monkeypatch.setattr("worker.replay.stac_api._PAGE_ITEMS", 2)
    monkeypatch.setenv("ROOFTRACE_MAX_ATTEMPTS", "1")


@pytest.fixture
def gateway(api):
    with Gateway(api.url) as front:
        yield front


@pytest.fixture
def private(api, tmp_path):
    """The API behind a private authority's certificate and a login."""
    authority = trustme.CA()
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")

    def wants_login(request):
        return None if request.headers["Authorization"] in (LOGIN, "Bearer sesame") else (401, b"")

    with Gateway(api.url, wants_login, authority) as front:
        yield front


@pytest.mark.parametrize(
    "path", ["", "search", "search/", "collections/replay-odd", "collections/replay-odd/items"]
)
def test_each_url_of_an_api_is_paged_and_does_the_filtering(api, path):
    filters = "--collection", "replay-odd", "--since", "2024-01-03", "--until", "2024-01-09"
    done = replay(api.url + path, *filters, "--bbox", "0,0,7.5,1", "--dry-run")
    assert sorted(numbers(done)) == [3, 5, 7]
    assert done.stderr == "3 listed, 0 filtered out, 0 skipped, 0 bad.\n"


def test_a_search_url_keeps_its_own_query_and_gains_the_collection(gateway):
    url = f"{gateway.url}/search?ids=item-1,item-2,item-3&sortby=id"
    assert listed(url, "--collection", "replay-odd") == [1, 3]
    queries = [parse_qs(urlsplit(request.path).query) for request in gateway.requests]
    assert all(query["collections"] == ["replay-odd"] for query in queries)


@pytest.mark.parametrize("path", ["", "search", "collections/replay-pacific/items"])
def test_a_box_across_the_antimeridian_is_sent_as_two(gateway, path):
    filters = "--collection", "replay-pacific", "--bbox", "170,39,-170,41"
    assert sorted(listed(f"{gateway.url}/{path}", *filters)) == [100, 101, 102]
    asked = [
        json.loads(each.body).get("bbox")
        if each.body
        else parse_qs(urlsplit(each.path).query).get("bbox")
        for each in gateway.requests
    ]
    boxes = {tuple(map(float, ",".join(map(str, box)).split(","))) for box in asked if box}
    assert boxes == {(170, 39, 180, 41), (-180, 39, -170, 41)}


@pytest.mark.parametrize("box", ["170,39,-170,41", "170,39,0,-170,41,100"])
def test_so_is_one_in_the_url(api, box):
    found = listed(f"{api.url}search?collections=replay-pacific&bbox={box}")
    assert sorted(found) == [100, 101, 102]


@pytest.mark.parametrize("path", ["", "search", "collections/replay-even"])
@pytest.mark.parametrize(
    ("login", "authority"),
    [("url", "SSL_CERT_FILE"), ("token", "REQUESTS_CA_BUNDLE"), ("netrc", "CURL_CA_BUNDLE")],
)
def test_a_login_and_a_private_authority_hold_for_every_request(
    private, path, login, authority, monkeypatch, tmp_path
):
    monkeypatch.setenv(authority, str(tmp_path / "ca.pem"))
    url = f"{private.url}/{path}"
    if login == "url":
        url = url.replace("//", "//me:p%40ss%20word@")
    elif login == "token":
        monkeypatch.setenv("ROOFTRACE_WEB_TOKENS", f"{private.url}=sesame")
    else:
        (tmp_path / "netrc").write_text('machine 127.0.0.1 login me password "p@ss word"')
        monkeypatch.setenv("NETRC", str(tmp_path / "netrc"))
    done = replay(url, "--collection", "replay-even", "--dry-run")
    assert sorted(numbers(done)) == [0, 2, 4, 6, 8]
    assert len(private.requests) >= 3
    assert "word" not in done.output


@pytest.mark.parametrize("path", ["", "search"])
def test_what_is_missing_for_a_private_api_is_named(private, path, monkeypatch, tmp_path):
    done = replay(f"{private.url}/{path}", "--dry-run")
    assert (done.exit_code, "goes in SSL_CERT_FILE" in done.stderr) == (1, True)
    monkeypatch.setenv("SSL_CERT_FILE", str(tmp_path / "ca.pem"))
    done = replay(f"{private.url}/{path}", "--dry-run")
    assert (done.exit_code, "goes in ROOFTRACE_WEB_TOKENS" in done.stderr) == (1, True)


def test_a_login_does_not_follow_a_link_to_another_host(gateway, api, monkeypatch):
    with Gateway(api.url) as first:
        page = {
            "features": [],
            "links": [
                {"rel": "next", "href": f"{gateway.url}/search?ids=item-4&collections=replay-even"}
            ],
        }
        first.rule = lambda _: (200, json.dumps(page).encode())
        source = f"{first.url}/search".replace("//", "//me:secret@")
        assert listed(source) == [4]
        assert [request.headers["Authorization"] for request in gateway.requests] == [None]
        monkeypatch.setenv("ROOFTRACE_ALLOWED_PREFIXES", "s3://")
        assert "not under ROOFTRACE_ALLOWED_PREFIXES" in replay(source, "--dry-run").stderr


def test_a_busy_api_is_asked_again_and_a_refusal_is_quoted(gateway):
    gateway.rule = lambda _: (503, b"") if len(gateway.requests) % 2 else None
    assert sorted(listed(gateway.url, "--collection", "replay-odd")) == [1, 3, 5, 7, 9]
    gateway.rule = lambda _: None
    done = replay(f"{gateway.url}/search?datetime=spring", "--dry-run")
    assert done.exit_code == 1
    assert "HTTP 400" in done.stderr
    assert "RFC3339" in done.stderr


@pytest.mark.parametrize("next_page", [lambda count: count % 2, lambda count: count])
def test_pages_that_never_end_stop_the_replay(gateway, next_page, monkeypatch):
    monkeypatch.setattr("worker.replay.stac_api._MOST_EMPTY_PAGES", 5)

    def endless(_):
        onward = {"rel": "next", "href": f"search?page={next_page(len(gateway.requests))}"}
        return 200, json.dumps({"features": [], "links": [onward]}).encode()

    gateway.rule = endless
    done = replay(f"{gateway.url}/search", "--dry-run")
    assert (done.exit_code, "never end" in done.stderr) == (1, True)


def test_a_search_that_finds_nothing_says_for_what(api):
    done = replay(api.url, "--collection", "replay-typo", "--since", "2024-01-01", "--dry-run")
    assert "Nothing to do: the API found no Item for this --collection and --since." in done.stderr


def test_detect_says_that_a_page_is_not_all(api, tmp_path, monkeypatch):
    monkeypatch.setenv("ROOFTRACE_METHOD", "igv")

    def said(limit):
        url = f"{api.url}search?collections=replay-odd&limit={limit}"
        return CliRunner().invoke(app, ["detect", url, "--out", str(tmp_path)]).stderr

    assert "warning: this is one page (2 items), and there are more" in said(2)
    assert "one page" not in said(9)
