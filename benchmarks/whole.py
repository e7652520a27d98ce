"""Three towns in a whole acquisition of sea and wood, through a worker on real Kafka and S3."""

import argparse
import json
import tempfile
from pathlib import Path

import numpy as np
import pyproj
import shapely

from benchmarks import acquisitions
from benchmarks.acquisitions import RealTown
from detector.outline.overlaps import polygons_of
from detector.scores import tally
from detector.types import Array, Footprint
from testbed.stack import own_stack
from worker.common.fields import Json

# In the wood, in the sea, and on the shore between them: as shares of the scene's side.
_PLACES = ((0.7, 0.15), (0.2, 0.7), (0.47, 0.47))


def through_a_worker(scene: Path, keep: Path) -> tuple[Json, list[Footprint]]:
    """The result Item, and its footprints in pixels. The preview is saved as `keep`."""
    with own_stack() as stack:
        stack.start_worker()
        href = stack.put("whole.tif", scene.read_bytes())
        properties = {"datetime": "2020-10-23T00:00:00Z"} | acquisitions.SUN
        item = {"type": "Feature", "id": "whole", "properties": properties}
        stack.send(item | {"stac_version": "1.1.0", "assets": {"pan": {"href": href}}})
        result = stack.read(stack.output, 1, seconds=1800)[0].json
        fetched = {key: stack.s3.get(asset["href"]) for key, asset in result["assets"].items()}
    keep.parent.mkdir(parents=True, exist_ok=True)
    keep.write_bytes(fetched["preview"])
    return result, [_in_pixels(each) for each in json.loads(fetched["footprints"])["features"]]


_TO_GRID = pyproj.Transformer.from_crs("EPSG:4326", acquisitions.CRS, always_xy=True).transform


def _in_pixels(feature: Json) -> Footprint:
    shell, *holes = feature["geometry"]["coordinates"]
    degrees = shapely.Polygon(shell, holes)
    metres = shapely.transform(degrees, lambda points: np.column_stack(_TO_GRID(*points.T)))
    pixels = shapely.affinity.affine_transform(metres, (~acquisitions.TRANSFORM).to_shapely())
    return Footprint(pixels, feature["properties"]["confidence"])


def report(towns: list[RealTown], truths: list[Array], found: list[Footprint]) -> None:
    """Each footprint counts for or against the town that is nearest, however far away."""
    extents = shapely.box(*np.transpose([shapely.total_bounds(truth) for truth in truths]))
    distances = shapely.distance(polygons_of(found)[:, None], extents)
    print("| town | F1 alone | in the scene | kept | footprints outside it |\n" + "|---" * 5 + "|")
    for index, (town, truth) in enumerate(zip(towns, truths, strict=True)):
        own = np.flatnonzero(distances.argmin(axis=1) == index)
        f1 = tally([found[at] for at in own], truth.tolist(), unit_m=0.5).f1
        outside = (distances[own, index] > 100).sum()
        scores = f"{town.plain_f1:.3f} | {f1:.3f} | {f1 / town.plain_f1:.0%}"
        print(f"| {town.name} | {scores} | {outside} |")


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks whole", description=__doc__)
    parser.add_argument("megapixels", nargs="?", type=float, default=300)
    parser.add_argument("--preview", type=Path, default=Path("out/whole.png"))
    arguments = parser.parse_args()
    side, towns = (
        acquisitions.side_of(arguments.megapixels),
        list(map(RealTown.load, acquisitions.TOWNS)),
    )
    image = acquisitions.sea_and_wood(side)
    corners = (np.array(_PLACES) * side // 16 * 16).astype(int).tolist()
    truths = [town.paste(image, *corner) for town, corner in zip(towns, corners, strict=True)]
    with tempfile.TemporaryDirectory() as folder:
        scene = acquisitions.write(Path(folder, "whole.tif"), image)
        result, found = through_a_worker(scene, arguments.preview)
    report(towns, truths, found)
    shown = ("area_km2", "unusable_km2", "building_count", "sun_source", "warnings")
    print(
        f"\n{side**2 / 1e6:.0f} Mpx:",
        {name: result["properties"][f"rooftrace:{name}"] for name in shown},
    )
    print(f"The preview is {arguments.preview}.")
