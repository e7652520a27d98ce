"""Scenes of any size, made quickly by repeating one rendered town."""

from dataclasses import replace

import numpy as np

from worker.demo.scene import RenderedScene


def repeated(scene: RenderedScene, rows: int, columns: int) -> RenderedScene:
    """Its truth is still that of the one town."""
    side = len(scene.town.image)
    image = np.tile(scene.town.image, (-(-rows // side), -(-columns // side)))[:rows, :columns]
    return replace(scene, town=replace(scene.town, image=image))
