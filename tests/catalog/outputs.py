"""An output with a history, made by the real pipeline with a method that finds what is bright."""

import json
import shutil
from dataclasses import replace
from pathlib import Path

from affine import Affine

from detector.types import Footprint, Method
from tests.pipeline import scenes
from worker import pipeline

VERSION_1 = Path(__file__).parents[1] / "pipeline/version-1"
MARKUP = "<img src=x onerror=\"document.title='ran'\"> & 'café' \\ \"q\""
TOWN = Affine(0.5, 0, 661_000, 0, -0.5, 4_000_000)
ACROSS = Affine(4.7e-6, 0, 180 - 200 * 4.7e-6, 0, -4.5e-6, -16.8)
_NO_SUN = {"datetime": "2019-01-01", "view:sun_azimuth": None, "view:sun_elevation": None}
CURRENT = {"town": 4, "scene": 4, "across": 4, MARKUP: 4}
"""The buildings of each source. `scene` is a result of release 1.0.0, and `empty` has none."""


def _find(tile):
    """The larger a roof of `scenes.ROOFS`, the more confident: 0.3, 0.45, 0.5 and 0.6."""
    polygons = [footprint.polygon for footprint in scenes.find_bright(tile)]
    return [Footprint(each, each.area / 4000) for each in polygons]


GRADED = Method(find=_find)


def detect(folder, name, *, image=None, taken="2020-06-01T18:00:00Z", grid=None, **settings):
    """Writes a scene under `folder`/scenes, and its result under `folder`/out."""
    (scene := folder / "scenes" / name.encode().hex()[:16]).mkdir(parents=True, exist_ok=True)
    scenes.write(scene / "pan.tif", image, **grid or {"transform": TOWN})
    properties = {"datetime": taken} | ({} if (has_sun := settings.pop("sun", True)) else _NO_SUN)
    message = scenes.as_bytes(scenes.item(id=name, properties=properties))
    (scene / "item.json").write_bytes(message)
    usual = {"output_url": str(folder / "out"), "allowed_prefixes": ("file://",), "method": "igv"}
    force = settings.pop("force", False)
    chosen = scenes.settings(**usual | settings)
    (source,) = pipeline.sources_in(message, chosen, base=str(scene / "item.json"))
    # Every scene has the same sun, which its time would contradict.
    source = replace(source, sun_is_fixed=has_sun, elevation_is_fixed=has_sun)
    return pipeline.process(source, chosen, force=force).item


def add_version_1(output):
    name = json.loads((VERSION_1 / "item.json").read_text())["id"]
    return Path(shutil.copytree(VERSION_1, output / name))


def make_history(folder):
    shadowed = scenes.picture()
    shadowed[293:310, 297:357] = 100  # which gives the last roof a height
    for threshold in (0.55, 0.4, 0.1):
        detect(folder, "town", image=shadowed, min_confidence=threshold)
    detect(
        folder,
        "empty",
        image=scenes.picture(roofs=[]),
        min_confidence=1,
        sun=False,
        grid=_east(600),
    )
    detect(folder, MARKUP, taken="2021-03-04", grid=_east(300))
    detect(folder, "across", grid={"crs": "EPSG:4326", "transform": ACROSS})
    add_version_1(folder / "out")


def _east(metres):
    return {"transform": Affine.translation(metres, 0) @ TOWN}


IN_THE_CLOUD = (750, 750)


def clouded():
    """A scene whose far corner is flat and white."""
    image = scenes.picture(1000)
    image[500:, 500:] = 2047
    return image
