"""On real training chips, the papers' methods do about as well as in release 1.0.0."""

import csv
from pathlib import Path

import cv2
import pytest
from rasterio.features import shapes
from shapely.geometry import shape

from detector import Sun, detect
from detector.scores import Tally, tally
from tests.absent import absent

CHIPS = Path(__file__).resolve().parents[3] / "shared/imagery/train"


def score(method, is_chosen):
    """Of the chips of half a metre that state their sun, and for whose row `is_chosen` holds."""
    if not CHIPS.is_dir():
        absent("needs ../shared/imagery")
    total = Tally()
    with (CHIPS / "index.csv").open() as index:
        rows = [row for row in csv.DictReader(index) if row["sun_azimuth"] and is_chosen(row)]
    for row in rows:
        image = cv2.imread(str(CHIPS / row["image"]), cv2.IMREAD_GRAYSCALE)
        labels = cv2.imread(str(CHIPS / row["labels"]), cv2.IMREAD_UNCHANGED)
        sun = Sun(azimuth=float(row["sun_azimuth"]))
        found = detect(image, pixel_m=0.5, method=method, sun=sun, valid=image > 0)
        total += tally(found, [shape(each) for each, _ in shapes(labels, labels > 0)], unit_m=0.5)
    return total


def in_town(row):
    return row["place"] in ("atlanta", "khartoum", "paris", "shanghai")


def in_country(row):
    return row["place"] == "vegas" and int(row["buildings"]) < 12


@pytest.mark.slow
@pytest.mark.parametrize(("method", "matched", "stray"), [("dmp", 129, 89), ("igv", 36, 50)])
def test_true_buildings_in_town_and_false_ones_in_the_country(method, matched, stray):
    """The counts are those of release 1.0.0."""
    assert score(method, in_town).matched >= 0.95 * matched
    assert score(method, in_country).stray <= 1.1 * stray
