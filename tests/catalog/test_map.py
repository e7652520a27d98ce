"""`rooftrace view` in Chromium, used as a person uses it."""

import re
import shutil
from contextlib import ExitStack
from functools import cache
from itertools import combinations

import numpy as np
import pytest
import urllib3
from selenium.webdriver import ActionChains, Keys

import rooftrace
from testbed.browser import chromium, has_chromium
from testbed.waiting import wait_for
from tests.absent import absent
from tests.catalog import maps, outputs
from tests.catalog.maps import BUILT, BURNT, KEPT, PALU, Page, east, place, serving
from tests.catalog.outputs import MARKUP

LAPTOP = (1100, 800)


@pytest.fixture(scope="module")
def browser():
    if not has_chromium():
        absent("the map's tests need Chromium: `apt-get install chromium chromium-driver`")
    with chromium() as browser:
        yield browser


@pytest.fixture(scope="module")
def address_of():
    """Serves each output once, so that its passes are pooled once."""
    with ExitStack() as held:
        yield cache(lambda results: held.enter_context(serving(results)).url)


@pytest.fixture
def visit(browser, address_of):
    """Gives an output's page. Afterwards, the page must have had no error."""

    def start(results):
        page = Page(browser, address_of(results))
        page.resize(*LAPTOP)
        return page

    yield start
    script = "return [location.origin, performance.getEntriesByType('resource').map(e => e.name)]"
    origin, loaded = browser.execute_script(script)
    browser.get("data:,")
    assert loaded
    assert all(each.startswith(origin) for each in loaded)
    assert browser.get_log("browser") == []


@pytest.fixture
def page(visit, world):
    return visit(world)


def result_id(output, name):
    return next(output.glob(f"{name.replace('.', '_')}-igv-*")).name


def is_tinted(colour):
    return np.ptp(colour) > 15


def test_zoom_to_a_building_click_it_and_move_the_slider(visit, history):
    page = visit(history).open()
    assert page.total == "16 buildings"
    page.choose("town")
    page.go_to(place(205, 200), zoom=18)
    page.click(".leaflet-control-zoom-in")
    wait_for(lambda: page.position[0] == 19, "the zoom")
    assert is_tinted(page.drawn().colour())
    card = page.click_the_middle()
    assert all(text in card for text in ("0.50", "500 m²", "town", "2020-06-01 18:00 UTC"))

    page.find("#threshold").send_keys(Keys.RIGHT * 50)
    assert page.drawn().total == "2 of 4 buildings"
    assert is_tinted(page.colour())
    assert page.text("#card") == card
    page.press(Keys.RIGHT)
    assert (page.total, page.text("#card")) == ("1 of 4 buildings", "")
    assert min(bare_roof := page.colour()) == max(bare_roof) > 150
    assert page.click_the_middle() == ""


def test_colour_follows_the_chosen_measure_and_the_switch(visit, history):
    page = visit(history).open(place(*KEPT))
    colours = [page.colour()]
    for control in ("[value=height_m]", "#show-standing"):
        page.click(control)
        colours.append(page.colour())
    assert list(map(is_tinted, colours)) == [True, True, False]
    assert colours[0] != colours[1]
    page.click("#show-standing")
    assert re.search(r"Height\s+[678]\.\d m", page.click_the_middle())


def test_text_from_a_message_stays_text_and_warnings_are_listed(visit, history):
    page = visit(history).open(place(805, 200), zoom=14)
    assert MARKUP in page.text("#scenes")
    assert MARKUP in [each.get_attribute("title") for each in page.all(".marker button")]
    page.go_to(place(805, 200))
    assert MARKUP in page.click_the_middle()
    assert len(page.all("img")) == 1  # the logo
    assert page.driver.title == "Rooftrace"
    entries = [each.text for each in page.all("#scenes li")]
    assert [each.split("\n")[0] for each in entries if "sun is not known" in each] == ["empty"]


def test_a_building_on_the_antimeridian_can_be_clicked_from_both_sides(visit, history):
    page = visit(history)
    for longitude in (179.99992, 180.00005):
        assert "across" in page.open((longitude, -16.8009)).click_the_middle()


def test_the_address_holds_the_whole_view_and_back_undoes_a_choice(page):
    def seen():
        parts = (".summary", ".legend", "#scenes [aria-pressed=true]", "#card", "#pictures")
        return [*map(page.text, parts), page.colour()]

    page.open(place(*BURNT)).choose("fire.before")
    page.find("#threshold").send_keys(Keys.RIGHT * 40)
    page.click("[value=height_m]")
    assert "fire.before" in page.click_the_middle()
    chosen, address = seen(), page.driver.current_url
    assert min(chosen[-1]) > 150  # the roof, and not the bare ground of the later pass

    for undone in ({"building", "at"}, {"colour"}, {"min"}, {"show", "id"}):
        earlier = page.state
        page.driver.back()
        assert earlier.keys() - page.drawn().state.keys() == undone
    assert (page.text("#card"), page.text("#pictures")) == ("", "2020-06-01\nSwipe\n2021-06-02")
    page.driver.get("data:,")
    page.driver.get(address)
    page.drawn()
    assert seen() == chosen


def test_another_pass_keeps_the_place_the_building_and_the_scale_of_heights(page, world):
    page.open(place(*KEPT), show="pass", id=result_id(world, "fire.before"), colour="height_m")
    low, position, scale = page.click_the_middle(), page.position, page.text("#ticks")
    page.choose("fire.after")
    assert (page.position, page.text("#ticks")) == (position, scale)
    heights = [
        float(re.search(r"Height\s+([\d.]+)", each)[1]) for each in (low, page.text("#card"))
    ]
    assert heights[1] > 1.5 * heights[0]
    assert "fire.after" in page.text("#card")
    page.press("f")
    assert (page.text("#card"), page.text("#pictures")) == (low, "2020-06-01")


def test_two_passes_count_each_building_and_their_ground_once(visit, shared, tmp_path):
    for side in ("before", "after"):
        rooftrace.detect(shared / f"imagery/pairs/santarosa-329.{side}/item.json", out=tmp_path)
    page = visit(tmp_path).open()
    assert 60 <= int(page.text("#shown")) <= 78
    assert page.text("#ground") == "0.21 km² searched"
    assert int(re.search(r"Gone\s+(\d+)", page.text(".switches"))[1]) >= 5


def test_a_tab_follows_new_results_and_a_restart(browser, world, tmp_path):
    def add(name):
        shutil.copytree(world / result_id(world, name), tmp_path / result_id(world, name))

    for name in ("palu-1", "quarter"):
        add(name)
    with serving(tmp_path) as server:
        page = Page(browser, server.url)
        page.resize(*LAPTOP)
        page.open()
        add("paris")
        wait_for(lambda: "paris" in page.text("#scenes"), "the new result")
    wait_for(lambda: "did not answer" in page.text("#notice"), "the notice")
    add("cloudy")  # it comes first, so every other scene moves down the list
    with serving(tmp_path, server.server_address[1]):
        page.choose("paris")
        wait_for(lambda: "cloudy" in page.text("#scenes"), "the new server")
        page.go_to(place(*BURNT, **maps.in_degrees(2.3, 48.8)))
        assert "paris" in page.click_the_middle()
        assert page.text("#notice") == ""
        browser.get("data:,")
    assert all(each["source"] == "network" for each in browser.get_log("browser"))


def test_ground_without_pixels_is_outlined_marked_and_explained(page, world):
    page.open(place(100, 300, east(1000)), show="pass", id=result_id(world, "quarter"))
    assert page.text("#empty") == "No imagery: the scene has no pixels there\n0.010 km²"
    picture = page.picture()
    middle = picture[len(picture) // 2 - 20 :, picture.shape[1] // 2 - 20 :][:40, :40, 2]
    assert 0.005 < (middle > 100).mean() < 0.05  # dots
    page.click("#show-ground")
    page.go_to(place(0, 300, east(1000)))
    row = page.picture()[len(picture) // 2, picture.shape[1] // 2 - 3 :][:7, 2]
    assert row.max() > 80  # the outline, with nothing on either side


def test_cloud_is_hatched_only_where_no_shown_pass_searched(page):
    page.open(place(*outputs.IN_THE_CLOUD, east(2000)))
    assert page.shading() == 0
    page.choose("cloudy")
    assert page.shading() > 0.1
    assert "Unusable: cloud" in page.text("#gaps")


def test_the_keyboard_alone_chooses_a_scene_and_opens_a_building(page):
    def focused(expression):
        return page.driver.execute_script(f"const it = document.activeElement; return {expression}")

    def tab_to(selector):
        for _ in range(40):
            ActionChains(page.driver).send_keys(Keys.TAB).perform()
            if focused(f'it.matches("{selector}")'):
                return
        pytest.fail(f"Tab does not reach {selector}")

    page.open(place(*KEPT))
    tab_to("#scenes button")
    page.press(Keys.ENTER)
    assert focused("it.matches('#scenes [aria-pressed=true]:focus-visible')")
    assert focused("getComputedStyle(it).outlineStyle") == "solid"
    tab_to("#map")
    assert focused("getComputedStyle(it, '::before').borderTopStyle") == "solid"
    page.press(Keys.ENTER)
    assert "0.60" in page.text("#card")
    page.press(Keys.ESCAPE)
    assert page.text("#card") == ""


def test_search_takes_words_and_ids_and_says_when_nothing_matches(page, world):
    page.open()
    paris = result_id(world, "paris")
    for typed, found in {
        "Palu 1": ["palu-1"],
        "palu": ["palu-10", "palu-1"],
        paris: ["paris"],
        "zz": [],
    }.items():
        page.find("#search").send_keys(Keys.CONTROL, "a", Keys.NULL, typed)
        assert [each.text for each in page.all("#scenes strong")] == found
    assert page.text("#more-scenes") == "No match."


@pytest.mark.parametrize(("size", "rows"), [((1366, 650), 7), ((844, 390), 4), ((390, 760), 4)])
def test_a_small_window_has_room_for_the_list_and_the_slider(page, size, rows):
    page.resize(*size)
    page.open(place(0, 0, east(-900)))
    assert page.find("#threshold").rect["height"] >= (24 if size[0] > 1000 else 44)
    page.click("[value=list]")
    assert page.find("#scenes").rect["height"] >= rows * page.find("#scenes li").rect["height"]
    assert page.driver.execute_script("return document.documentElement.scrollWidth") == size[0]


def test_a_worldwide_output_has_true_longitudes_and_labels_that_can_be_clicked(page):
    page.open().choose("palu-1")
    assert page.position[2] == pytest.approx(119.86, abs=0.01)
    page.open(PALU, zoom=12.25)
    dots, labels = ([each.rect for each in page.all(part)] for part in (".marker", ".marker span"))
    assert (len(dots), len(labels)) == (2, 2)
    for one, other in combinations([*dots, *labels], 2):
        assert one["x"] + one["width"] <= other["x"] or other["x"] + other["width"] <= one["x"]
    page.click(".marker span")
    assert page.position[0] > 18


def test_lost_footprints_have_no_count_and_a_notice_stays_with_its_scene(page):
    page.open().choose("lost")
    assert page.total == "\N{EN DASH}"
    assert "building" not in page.text("#scenes [aria-pressed=true]")
    assert "lost: Its footprints cannot be read" in page.text("#notice")
    page.choose("sourceless")
    assert "sourceless: The preview is shown" in page.text("#notice")
    page.choose("paris")
    assert (page.total, page.text("#notice")) == ("4 buildings", "")
    page.click("#all-scenes")
    assert page.text("#uncounted") == "1 scene cannot be read, and is not counted."


def test_a_card_never_shows_more_confidence_than_the_slider_finds(page, world):
    page.open(place(*BURNT), show="pass", id=result_id(world, "fire.before"), colour="height_m")
    # Its height is not measured, so its outline is dashed in white and edged in black.
    edge = page.picture()[:, page.picture().shape[1] // 2 - 50 :][:, :100].min(axis=2)
    assert (edge[100:-100] > 250).sum() > 100
    page.open(place(*BUILT), show="pass", id=result_id(world, "fire.after"))
    assert "0.74" in page.click_the_middle()  # it has 0.747
    page.go_to(place(*BUILT))
    page.find("#threshold").send_keys(Keys.RIGHT * 74)
    assert "0.74" in page.drawn().text("#card")


def test_changes_differ_by_line_and_sign_and_are_counted(visit, compared):
    page = visit(compared).open(place(*BURNT), picture="after")
    assert (page.state["show"], page.total) == ("changes", "2 changes")
    assert page.text(".switches").split() == ["Gone", "1", "New", "1", "Standing", "3"]
    assert "2020-06-01 → 2021-06-02 · 1 gone, 1 new" in page.text("#scenes")
    drawn = {}
    for kind, middle, top_px in ("gone", BURNT, 20), ("new", BUILT, 25):
        page.go_to(place(middle[0], middle[1] - top_px))
        picture = page.picture()
        row, column = np.array(picture.shape[:2]) // 2
        wall = np.ptp(picture[row - 4 : row + 5, column - 30 : column + 30], axis=2).max(axis=0)
        drawn[kind] = (wall > 110).mean()
    assert 0.3 < drawn["gone"] < 0.85  # dashed
    assert drawn["new"] == 1
    page.click("#show-gone")
    assert page.total == "1 of 2 changes"


def test_two_passes_are_swiped_and_flipped_with_their_dates(visit, compared):
    def is_roof():
        return [page.colour(right_px)[0] > 150 for right_px in (-35, 35)]

    page = visit(compared).open(place(*BURNT), hide="gone")
    assert page.text("#pictures").split() == ["2020-06-01", "Swipe", "2021-06-02"]
    assert is_roof() == [True, False]
    ActionChains(page.driver).drag_and_drop_by_offset(page.find("#swipe"), -100, 0).perform()
    assert (float(page.drawn().state["split"]) < 0.45, is_roof()) == (True, [False, False])
    for date, shows_roof in ("2020-06-01", True), ("2021-06-02", False):
        page.press("f")
        assert (page.text("#pictures label:has(:checked)"), is_roof()) == (date, [shows_roof] * 2)


def test_a_reviewer_steps_through_changes_and_downloads_them(visit, compared):
    page, cards = visit(compared).open(), []
    for number in (1, 2):
        page.press("n")
        assert page.text("#step-number") == f"{number} of 2"
        assert page.text(".close-ups").split() == ["2020-06-01", "2021-06-02"]
        cards.append(page.text("#card"))
        script = "return arguments[0].getContext('2d').getImageData(128, 128, 1, 1).data[0] > 150"
        roofs = [page.driver.execute_script(script, each) for each in page.all("#card canvas")]
        is_gone = "Gone" in page.text("#card h3")
        assert roofs == [is_gone, not is_gone]
        assert ("fire.before" in cards[-1], "fire.after" in cards[-1]) == (is_gone, not is_gone)
    confidences = [float(re.search(r"Confidence\s+([\d.]+)", each)[1]) for each in cards]
    assert confidences == sorted(confidences, reverse=True)
    page.press("p")
    assert page.text("#card") == cards[0]

    def downloaded(link):
        features = urllib3.request("GET", page.find(link).get_attribute("href")).json()["features"]
        return sorted(each["properties"]["change"] for each in features)

    page.click("#show-standing")
    page.go_to(place(*BURNT), zoom=21)
    assert (downloaded("#download-all"), downloaded("#download-view")) == (
        ["gone", "new"],
        ["gone"],
    )


def test_many_passes_show_buildings_once_and_their_changes_with_no_comparison(page):
    page.open(place(*KEPT))
    card = page.click_the_middle()
    assert re.search(r"Seen in\s+fire.before\s+2020-06-01.*\s+fire.after\s+2021-06-02", card)
    page.go_to(place(*BURNT))
    assert "Gone" in page.click_the_middle()
    page.click("[value=changes]")
    assert (page.total, "Gone" in page.text("#card")) == ("2 changes", True)
