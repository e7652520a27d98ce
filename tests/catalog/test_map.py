"""`rooftrace view` in Chromium, used as a person uses it."""

import io
import re

import numpy as np
import pytest
from PIL import Image
from selenium.webdriver import ActionChains, Keys

from testbed.browser import chromium, has_chromium, viewing, wait_until_drawn
from testbed.waiting import wait_for
from tests.absent import absent
from tests.catalog.outputs import MARKUP
from tests.catalog.test_tiles import place


@pytest.fixture(scope="module")
def browser(history):
    if not has_chromium():
        absent("the map's tests need Chromium: `apt-get install chromium chromium-driver`")
    with viewing(history) as url, chromium() as driver:
        yield driver, url


@pytest.fixture
def page(browser):
    driver, url = browser
    driver.get("data:,")
    driver.get(url)
    page = Page(driver)
    wait_for(lambda: page.find("#shown").text == "16", "the count of buildings")
    yield page
    loaded = driver.execute_script(
        "return performance.getEntriesByType('resource').map(e => e.name)"
    )
    assert loaded
    assert all(name.startswith(url) for name in loaded)
    assert driver.get_log("browser") == []


class Page:
    def __init__(self, driver):
        self.driver = driver

    def find(self, selector):
        return self.driver.find_element("css selector", selector)

    def choose(self, name):
        buttons = self.driver.find_elements("css selector", "#scenes button")
        next(button for button in buttons if button.text.startswith(name)).click()
        wait_until_drawn(self.driver)

    def go_to(self, longitude, latitude, zoom):
        self.driver.execute_script(f"location.hash = '{zoom}/{latitude}/{longitude}'")
        wait_until_drawn(self.driver)

    def click_the_middle(self):
        """The text of the card that opens, if one does."""
        ActionChains(self.driver).move_to_element(self.find("#map")).click().perform()
        wait_until_drawn(self.driver)
        return "".join(card.text for card in self.driver.find_elements("css selector", ".building"))

    def colour_in_the_middle(self):
        wait_until_drawn(self.driver)
        picture = Image.open(io.BytesIO(self.find("#map").screenshot_as_png)).convert("RGB")
        return picture.getpixel((picture.width // 2, picture.height // 2))


def test_zoom_to_a_building_click_it_and_move_the_slider(page):
    page.choose("town")
    page.go_to(*place(205, 200), zoom=18)
    page.find(".leaflet-control-zoom-in").click()
    wait_for(lambda: "#19/" in page.driver.current_url, "the zoom")
    assert np.ptp(page.colour_in_the_middle()) > 15  # tinted, on a grey scene
    card = page.click_the_middle()
    assert all(text in card for text in ("0.50", "500 m²", "town", "2020-06-01 18:00 UTC"))
    page.find(".leaflet-popup-close-button").click()

    page.find("#threshold").send_keys(Keys.RIGHT * 50)
    assert (page.find("#shown").text, page.find("#total").text) == ("2", "of 4 buildings")
    assert np.ptp(page.colour_in_the_middle()) > 15
    page.find("#threshold").send_keys(Keys.RIGHT)
    assert page.find("#shown").text == "1"
    bare_roof = page.colour_in_the_middle()
    assert min(bare_roof) == max(bare_roof) > 150
    assert page.click_the_middle() == ""


def test_colour_follows_the_chosen_measure_and_the_switch(page):
    page.go_to(*place(330, 330), zoom=19)
    colours = [page.colour_in_the_middle()]
    for control in ("[value=height_m]", "#show-footprints"):
        page.find(control).click()
        colours.append(page.colour_in_the_middle())
    assert [np.ptp(colour) > 15 for colour in colours] == [True, True, False]
    assert colours[0] != colours[1]
    page.find("#show-footprints").click()
    wait_until_drawn(page.driver)
    assert re.search(r"Height\s+[678]\.\d m", page.click_the_middle())


def test_text_from_a_message_stays_text(page):
    assert MARKUP in page.find("#scenes").text
    page.go_to(*place(805, 200), zoom=14)
    assert MARKUP in page.find(".leaflet-tooltip-pane").get_attribute("textContent")
    page.go_to(*place(805, 200), zoom=19)
    assert MARKUP in page.click_the_middle()
    assert len(page.driver.find_elements("css selector", "img")) == 1  # the logo
    assert page.driver.title == "Rooftrace"


def test_warnings_are_listed_with_their_scene(page):
    entries = [each.text for each in page.driver.find_elements("css selector", "#scenes li")]
    assert [each.split("\n")[0] for each in entries if "sun is not known" in each] == ["empty"]


def test_a_building_on_the_antimeridian_can_be_clicked_from_both_sides(page):
    page.choose("across")
    for longitude in (179.99995, 180.00005):
        page.go_to(longitude, -16.8009, zoom=19)
        assert "across" in page.click_the_middle()
        page.find(".leaflet-popup-close-button").click()
