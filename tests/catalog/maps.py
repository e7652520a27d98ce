"""The map's server in a thread, its page in a browser, and an output with passes to show."""

import io
import json
import math
import shutil
import socket
import threading
from contextlib import contextmanager, suppress
from urllib.parse import parse_qsl, urlencode

import numpy as np
import shapely
import urllib3
from affine import Affine
from PIL import Image
from selenium.webdriver import ActionChains

from testbed.browser import wait_until_drawn
from testbed.waiting import wait_for
from tests.catalog import outputs
from tests.catalog.outputs import detect
from tests.pipeline import scenes
from worker.settings import load_settings
from worker.storage import Access
from worker.viewer.layers import Layers
from worker.viewer.server import MapServer
from worker.viewer.watcher import Watcher

BURNT, KEPT, BUILT = (205, 200), (330, 330), (90, 300)
"""The middles of three roofs of `fire.before` and `fire.after`, in pixels."""
PALU = (119.86, -0.9)


class _ClosingServer(MapServer):
    """Ends its connections when it closes, as a process that stops does."""

    def __init__(self, *arguments):
        self._connections = []
        super().__init__(*arguments)

    def process_request(self, request, address):
        self._connections.append(request)
        super().process_request(request, address)

    def server_close(self):
        super().server_close()
        for connection in self._connections:
            with suppress(OSError):
                connection.shutdown(socket.SHUT_RDWR)


@contextmanager
def serving(results, port=0):
    settings = load_settings()
    access = Access.for_user(str(results), settings)
    layers = Layers(Watcher(str(results), settings), settings, access)
    with _ClosingServer(layers, port) as server:
        threading.Thread(target=server.serve_forever, args=[0.01]).start()
        try:
            yield server
        finally:
            server.shutdown()


def place(column, row, transform=outputs.TOWN, crs=scenes.CRS):
    (point,) = scenes.projected([shapely.Point(transform @ (column, row))], crs, "EPSG:4326")
    return math.remainder(point.x, 360), point.y


def east(metres):
    return Affine.translation(metres, 0) @ outputs.TOWN


def in_degrees(longitude, latitude):
    return {"crs": "EPSG:4326", "transform": Affine(4.5e-6, 0, longitude, 0, -4.5e-6, latitude)}


def make_passes(folder):
    """Two passes over one place: a roof goes, another comes, and the last one's shadow grows."""
    before = scenes.picture()
    after = scenes.picture(roofs=[*scenes.ROOFS[:2], scenes.ROOFS[3], (60, 275, 121, 324)])
    before[293:310, 297:357] = after[270:310, 297:357] = 100
    detect(folder, "fire.before", image=before, taken="2020-06-01T18:00:00Z")
    detect(folder, "fire.after", image=after, taken="2021-06-02T18:00:00Z")


def make_world(folder):
    make_passes(folder)
    quarter = scenes.picture()
    quarter[200:, :200] = 0
    detect(folder, "quarter", image=quarter, grid={"transform": east(1000), "nodata": 0})
    both = {"transform": east(2000)}
    detect(folder, "cloudy", image=outputs.clouded(), taken="2019-01-01", grid=both)
    detect(folder, "clear", image=scenes.picture(1000), grid=both)
    for name, where in {"palu-1": PALU, "palu-10": (119.87, -0.9), "paris": (2.3, 48.8)}.items():
        detect(folder, name, grid=in_degrees(*where))
    for name, metres in ("lost", 3000), ("sourceless", 4000):
        detect(folder, name, grid={"transform": east(metres)})
    next(folder.glob("out/lost-*/footprints.parquet")).unlink()
    shutil.rmtree(folder / "scenes" / b"sourceless".hex()[:16])


class Client:
    def __init__(self, server):
        self.server, self.notices = server, {}

    def get(self, path, **headers):
        reply = urllib3.request(
            "GET", self.server.url + path, headers=headers, retries=False, timeout=120
        )
        self.notices |= json.loads(reply.headers.get("Map-Notices", "{}"))
        return reply

    def finished(self, path):
        """The answer, once it is no longer pending."""
        wait_for(lambda: not self.get(path).json()["pending"], path)
        return self.get(path).json()

    def tile(self, layer, zoom, place, query=""):
        """The reply for the tile that holds a place, and the place's pixel in it."""
        across, down = place[0] / 360, -math.asinh(math.tan(math.radians(place[1]))) / math.tau
        (column, x), (row, y) = (divmod((at + 0.5) * 256 * 2**zoom, 256) for at in (across, down))
        return self.get(f"{layer}/{zoom}/{column:.0f}/{row:.0f}{query}"), (x, y)

    def pixel(self, layer, place, zoom=19):
        reply, pixel = self.tile(layer, zoom, place)
        picture = Image.open(io.BytesIO(reply.data)) if reply.data else Image.new("LA", (256, 256))
        return picture.convert("RGBA").getpixel(tuple(map(int, pixel)))


class Page:
    def __init__(self, driver, url):
        self.driver, self.url = driver, url

    def open(self, where=None, zoom=19, **state):
        position = f"{zoom}/{where[1]:.6f}/{where[0]:.6f}" if where else ""
        self.driver.get("data:,")
        self.driver.get(f"{self.url}#{position}?{urlencode(state)}")
        return self.drawn()

    def drawn(self):
        wait_until_drawn(self.driver)
        return self

    def resize(self, width, height):
        size = {"width": width, "height": height, "deviceScaleFactor": 1, "mobile": False}
        self.driver.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", size)

    def find(self, selector):
        return self.driver.find_element("css selector", selector)

    def all(self, selector):
        return self.driver.find_elements("css selector", selector)

    def text(self, selector):
        return self.find(selector).text

    def click(self, selector):
        self.find(selector).click()
        self.drawn()

    def press(self, *keys):
        ActionChains(self.driver).send_keys(*keys).perform()
        self.drawn()

    def choose(self, name):
        self.click(f"#scenes li[data-id^='{name.replace('.', '_')}-'] button")

    @property
    def position(self):
        """The zoom, latitude and longitude in the address."""
        after_hash = self.driver.current_url.partition("#")[2]
        return [float(each) for each in after_hash.partition("?")[0].split("/")]

    @property
    def state(self):
        return dict(parse_qsl(self.driver.current_url.partition("?")[2]))

    @property
    def total(self):
        return self.text(".total")

    def go_to(self, where, zoom=19):
        position = f"{zoom}/{where[1]}/{where[0]}"
        self.driver.execute_script(f"location.hash = '{position}?{urlencode(self.state)}'")
        self.drawn()

    def click_the_middle(self):
        """The text of the card that opens, if one does."""
        # Aside from the very middle, where the line between two pictures lies.
        ActionChains(self.driver).move_to_element_with_offset(
            self.find("#map"), 15, 0
        ).click().perform()
        return self.drawn().text("#card")

    def picture(self):
        return np.array(Image.open(io.BytesIO(self.find("#map").screenshot_as_png)).convert("RGB"))

    def colour(self, right_px=0):
        """The colour in the middle of the map, or some pixels to the right of it."""
        picture = self.picture().astype(int)
        return picture[len(picture) // 2, picture.shape[1] // 2 + right_px].tolist()

    def shading(self):
        """The share of violet pixels, which mark unusable ground."""
        _, green, blue = self.picture().astype(int).transpose(2, 0, 1)
        return (blue > green + 60).mean()
