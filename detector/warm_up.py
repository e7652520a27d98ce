"""A search of one drawn house, which compiles or loads every kernel that a scene will need.

`python -m detector.warm_up` does it for all methods, as the image's build does.
"""

import numpy as np

from detector.arrays import ArrayPixels
from detector.methods import METHODS
from detector.scan import scan
from detector.scan.overview import Overview
from detector.scan.picture import Picture
from detector.scan.search import Search
from detector.sun_check import sun_from_picture
from detector.types import Method, Sun


def compile_kernels(method: Method) -> None:
    image = np.random.default_rng(0).normal(400, 4, (128, 128)).astype(np.float32)
    image[48:80, 44:84] += 300  # a roof
    image[36:48, 44:84] -= 300  # and its shadow
    pixels = ArrayPixels.of(image, pixel_m=method.pixel_m)
    picture, sun = Picture(pixels), Sun(azimuth=180, elevation=45)
    sun_from_picture(pixels)
    scan(Search(picture=picture, method=method, sun=sun, min_confidence=0))
    Overview.of(picture.read(picture.scene), 1)


if __name__ == "__main__":
    for each in METHODS.values():
        compile_kernels(each)
