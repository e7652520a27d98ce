"""A result's folder in the store: its assets first, and last the Item that vouches for them."""

import hashlib
import json
import tempfile
import time
from collections.abc import Callable, Generator, Iterator
from contextlib import closing, contextmanager
from pathlib import Path

import numpy as np
import pystac
from affine import Affine
from rasterio.crs import CRS

from detector.types import Footprint
from worker.errors import PassingError
from worker.job import Job, model_digest
from worker.products.debug import DebugPictures
from worker.products.preview import Preview
from worker.products.shapes import scene_outline
from worker.products.writer import FILES, Labelling, write_products
from worker.raster.grid import Grid
from worker.stac import result
from worker.stac.fields import Json, mapping
from worker.storage import Output

_ITEM_FILE = "item.json"


class ResultFolder:
    def __init__(self, output: Output, name: str) -> None:
        self._output = output
        self._name = name

    def stored(self) -> Json | None:
        """The result of earlier work, if all of it is still there."""
        try:
            item = mapping(json.loads(self._output.get(self._key(_ITEM_FILE)) or b"{}"))
        except ValueError:
            return None
        assets = mapping(item.get("assets"))
        is_whole = item.get("id") == self._name and all(
            (asset := mapping(assets.get(key))).get("href") == self._output.href(self._key(file))
            and asset.get("file:size") == self._output.size(self._key(file))
            for key, file in FILES.items()
        )
        return item if is_whole else None

    def fill(
        self,
        job: Job,
        seconds: dict[str, float],
        *,
        debug: Path | None,
        progress: Callable[[int, int], None] | None,
    ) -> tuple[Json, list[int]]:
        """Searches the scene and stores what it finds. Gives the Item and the confidences."""
        preview = Preview(job.scene.pixels)
        show = DebugPictures(debug / self._name) if debug else None
        batches = _timed(job.footprints(preview, show=show, progress=progress), seconds)
        with _scratch() as scratch:
            with _timing(seconds, "write"), closing(batches):
                confidences = write_products(
                    _drawn(batches, preview), self._labelling(job), scratch
                )
                preview.save(scratch / FILES["preview"])
            findings = _findings(job, preview, sum(confidences))
            with _timing(seconds, "upload"):
                item = self._upload(job, findings, _projection(job.scene.grid, preview), scratch)
        # The stages run inside one another: writing waits for detection, and that for reading.
        seconds["write"] -= seconds["detect"]
        seconds["read"] = min(job.scene.pixels.seconds / job.threads, seconds["detect"])
        seconds["detect"] -= seconds["read"]
        return item, confidences

    def _labelling(self, job: Job) -> Labelling:
        return Labelling(
            id_prefix=self._name[-12:],
            taken=job.plan.when.moment,
            to_lonlat=job.scene.grid.to_lonlat,
            at_antimeridian=bool(abs(job.scene.grid.edge[:, 0]).max() > 180),
        )

    def _upload(self, job: Job, findings: result.Findings, projection: Json, scratch: Path) -> Json:
        assets = {
            key: self._upload_asset(key, scratch / file, projection if key == "preview" else {})
            for key, file in FILES.items()
        }
        href = self._output.href(self._key(_ITEM_FILE))
        item = result.result_item(self._name, href, job.plan, findings, assets)
        (scratch / _ITEM_FILE).write_text(json.dumps(item, allow_nan=False) + "\n")
        self._output.put(self._key(_ITEM_FILE), scratch / _ITEM_FILE, "application/geo+json")
        return item

    def _upload_asset(self, key: str, file: Path, fields: Json) -> pystac.Asset:
        with file.open("rb") as content:
            digest = hashlib.file_digest(content, "sha256").hexdigest()
        href = self._output.href(self._key(file.name))
        asset = result.asset(key, href, file.stat().st_size, digest, fields)
        self._output.put(self._key(file.name), file, str(asset.media_type))
        return asset

    def _key(self, file: str) -> str:
        return f"{self._name}/{file}"


def _drawn(batches: Iterator[list[Footprint]], preview: Preview) -> Iterator[list[Footprint]]:
    for batch in filter(None, batches):
        preview.draw(np.array([footprint.polygon for footprint in batch]))
        yield batch


def _findings(job: Job, preview: Preview, building_count: int) -> result.Findings:
    scene = job.scene
    geometry, bbox = scene_outline(scene.pixels.outline, scene.grid.to_lonlat)
    empty = () if preview.valid_pixels else ("no_valid_pixels",)
    return result.Findings(
        geometry=geometry,
        bbox=bbox,
        method=job.settings.method,
        model=model_digest(job.settings),
        building_count=building_count,
        area_km2=round(preview.valid_pixels * scene.grid.pixel_m**2 / 1e6, 4),
        warnings=sorted({*job.plan.warnings, *scene.warnings, *empty}),
    )


def _projection(grid: Grid, preview: Preview) -> Json:
    """Where the preview's pixels lie, so that it can be laid on a map."""
    crs = CRS.from_user_input(grid.placement.crs)
    code = crs.to_epsg(confidence_threshold=90)
    transform = grid.placement.transform @ Affine.scale(preview.shrink)
    named = {"proj:code": code and f"EPSG:{code}"}
    if not code and len(wkt := crs.to_wkt(version="WKT2_2019")) < 2000:
        named["proj:wkt2"] = wkt
    return named | {"proj:shape": list(preview.size), "proj:transform": list(transform[:6])}


@contextmanager
def _scratch() -> Iterator[Path]:
    try:
        with tempfile.TemporaryDirectory(prefix="rooftrace-") as folder:
            yield Path(folder)
    except OSError as error:
        raise PassingError("scratch_space", f"cannot write a scratch file: {error}") from None


@contextmanager
def _timing(seconds: dict[str, float], stage: str) -> Iterator[None]:
    started = time.perf_counter()
    yield
    seconds[stage] += time.perf_counter() - started


def _timed(
    batches: Generator[list[Footprint]], seconds: dict[str, float]
) -> Generator[list[Footprint]]:
    """Closing it stops the detector's threads, which must end before their files are closed."""
    with closing(batches):
        while True:
            with _timing(seconds, "detect"):
                batch = next(batches, None)
            if batch is None:
                return
            yield batch
