"""Two rendered passes over one town, and ways to store and to check them."""

import json
from dataclasses import dataclass, replace

import numpy as np
import shapely
from pyproj import Transformer

from worker.demo.scene import RenderedScene
from worker.results.columns import shapes_of

SEED, SIZE_PX = 7, 640
CRS = "EPSG:32631"
TO_DEGREES = Transformer.from_crs(CRS, "EPSG:4326", always_xy=True).transform


def roofs(scene):
    return np.array([each.polygon for each in scene.town.buildings])


@dataclass(frozen=True)
class Passes:
    before: RenderedScene
    after: RenderedScene
    """Lies 2.5 m east and 1.5 m south of `before`, with cloud over its top right corner."""

    @classmethod
    def rendered(cls):
        return cls(
            RenderedScene.rendered(SEED, SIZE_PX), RenderedScene.rendered_again(SEED, SIZE_PX)
        )

    def save(self, folder):
        return self.before.save("old", folder / "old"), self.after.save("new", folder / "new")

    def truth(self, change):
        """The roofs that are new, gone or standing, well clear of the cloud, in degrees."""
        scene, other = (self.after, self.before) if change == "new" else (self.before, self.after)
        is_in_both = np.isin(shapely.to_wkb(roofs(scene)), shapely.to_wkb(roofs(other)))
        is_clear = ~shapely.dwithin(roofs(scene), shapely.Point(SIZE_PX, 0), 0.45 * SIZE_PX)
        return in_degrees(scene, roofs(scene)[is_clear & (is_in_both == (change == "standing"))])

    def clouded(self):
        is_under = shapely.dwithin(roofs(self.before), shapely.Point(SIZE_PX, 0), 0.25 * SIZE_PX)
        return in_degrees(self.before, roofs(self.before)[is_under])


def in_degrees(scene, shapes):
    metres = shapely.transform(shapes, lambda points: points * (0.5, -0.5) + scene.corner)
    return shapely.transform(metres, TO_DEGREES, interleaved=False)


def with_image(scene, image):
    return replace(scene, town=replace(scene.town, image=image))


def moved(scene, east_m, north_m):
    return replace(scene, corner=(scene.corner[0] + east_m, scene.corner[1] + north_m))


def piece(scene, left, top, side):
    return moved(with_image(scene, scene.town.image[top:, left:][:side, :side]), left / 2, -top / 2)


def write_layer(path, shapes, **properties):
    features = [
        {
            "type": "Feature",
            "properties": {"id": f"house-{number}"} | properties,
            "geometry": shapely.geometry.mapping(shape),
        }
        for number, shape in enumerate(shapes)
    ]
    path.write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    return path


def verdicts(rows, shapes):
    """The `change` of the row that covers most of each shape, or None if none covers a third."""
    shared = shapely.area(shapely.intersection(shapes[:, None], shapes_of(rows)))
    best = rows["change"].to_numpy()[shared.argmax(axis=1)]
    return np.where(shared.max(axis=1) > shapely.area(shapes) / 3, best, None).tolist()
