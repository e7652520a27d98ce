"""One real scene, saved in every form, gives the same buildings by the default method."""

import json

import affine
import numpy as np
import pytest
import rasterio
from affine import Affine

from detector.scores import Tally, tally
from tests.pipeline import scenes
from tests.pipeline.scenes import converted, warped, write
from worker import pipeline
from worker.labelled.evaluation import open_labelled

SAME, RESAMPLED = 0.9, 0.85
ROTATED = (
    Affine.translation(659_060, 4_000_990)
    @ Affine.rotation(25)
    @ Affine(0.3, 0, -270, 0, -0.3, 270)
)


class Vegas:
    def __init__(self, shared, folder):
        self.path = shared / "imagery/eval/vegas-0/pan.tif"
        self.item = json.loads(self.path.with_name("item.json").read_text())
        self.folder = folder
        with rasterio.open(self.path) as file:
            self.image, self.crs, self.transform = file.read(1), file.crs, file.transform
        self.valid = self.image > 0

    def save(self, image=None, name="form.tif", **profile):
        placed = {"crs": self.crs, "transform": self.transform, "nodata": 0} | profile
        return write(self.folder / name, self.image if image is None else image, **placed)

    def convert(self, name, driver, **options):
        return converted(self.path, self.folder / name, driver, **options)

    def as_nitf(self):
        """With a world file, since a NITF's own corners are whole seconds of arc: 30 m."""
        (self.folder / "a.nfw").write_text(affine.dumpsw(self.transform))
        return self.convert("a.ntf", "NITF", icords="G")

    def in_tiles(self):
        return [
            self.save(
                self.image[top : top + 650, left : left + 650],
                f"{top}-{left}.tif",
                transform=self.transform @ Affine.translation(left, top),
            )
            for top in (0, 650)
            for left in (0, 650)
        ]

    def buildings(self, files, **values):
        files = files if isinstance(files, list) else [files]
        assets = {f"pan_R1C{n}": {"href": str(file)} for n, file in enumerate(files, 1)}
        settings = scenes.settings(
            output_url=str(self.folder), allowed_prefixes="file://", threads=1, **values
        )
        (source,) = pipeline.sources_in(scenes.as_bytes(self.item | {"assets": assets}), settings)
        return scenes.shapes(pipeline.process(source, settings, force=True))


FORMS = {
    "strips": (SAME, lambda v: v.save()),
    "cog": (SAME, lambda v: v.convert("cog.tif", "COG")),
    "jpeg2000": (SAME, lambda v: v.convert("a.jp2", "JP2OpenJPEG", quality=100, reversible=True)),
    "lossy jpeg2000": (SAME, lambda v: v.convert("b.jp2", "JP2OpenJPEG", quality=25)),
    "nitf": (SAME, lambda v: v.as_nitf()),
    "8 bits": (SAME, lambda v: v.save(np.ceil(v.image / 8.03).astype("uint8"))),
    "16 bits": (SAME, lambda v: v.save(v.image * 32)),
    "float with nan": (
        SAME,
        lambda v: v.save(np.where(v.valid, v.image / 2047, np.nan).astype("float32"), nodata=None),
    ),
    "white nodata": (SAME, lambda v: v.save(np.where(v.valid, v.image, 65535), nodata=65535)),
    "mask": (SAME, lambda v: v.save(np.where(v.valid, v.image, 900), nodata=None, mask=v.valid)),
    "untagged collar": (
        SAME,
        lambda v: v.save(
            np.pad(v.image, 150),
            nodata=None,
            transform=v.transform @ Affine.translation(-150, -150),
        ),
    ),
    "south-up": (
        SAME,
        lambda v: v.save(v.image[::-1], transform=v.transform @ Affine(1, 0, 0, 0, -1, 1300)),
    ),
    "mosaic": (SAME, lambda v: v.in_tiles()),
    "gcps": (SAME, lambda v: v.save(**scenes.control_points(v.transform, v.crs, v.image.shape))),
    "rpcs": (SAME, lambda v: v.save(**scenes.camera(v.transform, v.image.shape))),
    "utm": (RESAMPLED, lambda v: v.save(**warped(v.path, "EPSG:32611"))),
    "utm at 0.5 m": (
        0.84,  # of 70 buildings, so one that crosses the threshold moves it by 0.007
        lambda v: v.save(
            **warped(
                v.path, "EPSG:32611", Affine(0.5, 0, 658_901.2, 0, -0.5, 4_001_193.3), (810, 670)
            )
        ),
    ),
    "web mercator": (RESAMPLED, lambda v: v.save(**warped(v.path, "EPSG:3857"))),
    "feet": (RESAMPLED, lambda v: v.save(**warped(v.path, "EPSG:3421"))),
    "rotated": (RESAMPLED, lambda v: v.save(**warped(v.path, "EPSG:32611", ROTATED, (1800, 1800)))),
}


@pytest.fixture(scope="module")
def vegas(shared, tmp_path_factory):
    return Vegas(shared, tmp_path_factory.mktemp("vegas"))


@pytest.fixture(scope="module")
def clean(vegas):
    found = vegas.buildings(vegas.path)
    assert len(found) > 30
    return found


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_same_buildings(vegas, clean, form):
    least, save = FORMS[form]
    f1 = scenes.agreement(vegas.buildings(save(vegas)), clean)
    print(f"{form}: F1 {f1:.3f}")
    assert f1 >= least


def test_the_antimeridian_changes_nothing(vegas):
    """Against the same scene on another meridian that also parts two UTM zones."""

    def buildings_at(lon):
        shift = lon + 1e-5 - (vegas.transform.c + 650 * vegas.transform.a)
        found = vegas.buildings(
            vegas.save(transform=Affine.translation(shift, 0) @ vegas.transform)
        )
        here = f"+proj=tmerc +lon_0={lon} +x_0=500000 +datum=WGS84"
        joined = [each.buffer(0.01) for each in scenes.projected(found, "EPSG:4326", here)]
        return scenes.projected(joined, scenes.CRS, "EPSG:4326")

    assert scenes.agreement(buildings_at(180), buildings_at(-114)) >= 0.98


def test_the_tile_size_does_not_change_real_scenes(shared):
    total = Tally()
    for name in ("vegas-0", "california-0", "arkansas-3"):
        runs = []
        for size in (2048, 512):
            with open_labelled(
                shared / "imagery/eval" / name, scenes.settings(tile_px=size)
            ) as scene:
                runs.append(scene.footprints())
        total += tally(runs[1], [each.polygon for each in runs[0]], unit_m=0.5)
    print(f"tiles of 512 against one tile: F1 {total.f1:.3f}")
    assert total.f1 >= 0.98
