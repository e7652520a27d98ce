"""Opens one raster file so that GDAL can reach no other file, and every fault is raised."""

import re
import threading
import warnings
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager
from functools import partial
from typing import Any, cast

import numpy as np
import rasterio
from rasterio._err import CPLE_BaseError
from rasterio.enums import ColorInterp, MaskFlags
from rasterio.errors import NotGeoreferencedWarning, RasterioError

from detector.types import Array, Mask
from worker.common.errors import InvalidInputError
from worker.raster import formats, sidecars
from worker.raster.bridge import FOLDER, Bridge
from worker.raster.formats import TiffBlocks
from worker.storage import Blob, Reader, hrefs
from worker.storage.blob import Prefetching

_GDAL = {
    "GDAL_NUM_THREADS": "1",  # with more, a JPEG 2000 tile that fails is read as zeros
    "GDAL_ERROR_ON_LIBJPEG_WARNING": "YES",
    "CPL_VSIL_CURL_ALLOWED_FILENAME": "none",  # GDAL's own way to the network is shut
    "GDAL_DISABLE_READDIR_ON_OPEN": "NO",
}
_LARGEST_SIDECAR = 64 * 2**20
_LOOKS_AT_ONCE = 8
_LARGEST_BLOCK_BYTES = 2**30
_UNTAGGED_NODATA = -9999
_GDALS_DEFAULT_NITF_TIME = "20021216151629"


class RasterFile:
    """A raster that any thread may read, one at a time, so that all share one block cache."""

    def __init__(self, blob: Blob, stack: ExitStack, reader: Reader | None = None) -> None:
        """`stack` closes it. With a `reader`, sidecars are looked for."""
        stack.callback(blob.close)
        self.href = blob.href
        self.format = formats.checked_format(blob)
        self._blob = blob
        self.can_prefetch = self.format is formats.TIFF and isinstance(blob, Prefetching)
        self._lock = threading.Lock()
        name = hrefs.name(blob.href)
        self._name = _plain(name)
        self._bridge = Bridge({self._name: blob})
        self._mask_file: RasterFile | None = None
        if reader:
            self._add_sidecars([f"{name}.aux.xml"], reader, stack)
        self.dataset = self._open(stack)
        with self._gdal():
            self.has_own_rpcs = bool(self.dataset.rpcs)
            """Whether the RPCs are in the file itself, and not in a sidecar."""
        if reader and self._add_sidecars(self._wanted_sidecars(name), reader, stack):
            self.dataset = self._open(stack)
        self.height, self.width = self.dataset.shape
        with self._gdal():
            self._check()
            self._blocks = TiffBlocks(self.dataset)
            # GDAL reads all of this when it is first asked, so it is asked where faults are caught.
            self._has_mask = MaskFlags.per_dataset in self.dataset.mask_flag_enums[0]
            self._nodata = self.dataset.nodatavals
            self._tags = self.dataset.tags()
            self.band_kinds: tuple[ColorInterp, ...] = self.dataset.colorinterp
            self.band_names: tuple[str | None, ...] = self.dataset.descriptions
            self.white = _white(self.dataset)
            """In a file whose zero is white, the value from which to subtract a pixel's."""
            self.palette = _palette(self.dataset)
            """The grey and the opacity of each entry."""
            self.gcps = self.dataset.gcps
            self.rpcs = self.dataset.rpcs or sidecars.text_rpcs(self._bridge.blobs)
            self.damaged_rpcs = None if self.rpcs else sidecars.rpc_file_among(self._bridge.blobs)
            """A sidecar that should hold RPCs, but from which none could be read."""
            self.prj = sidecars.prj(self._bridge.blobs)
            self.world_transform = sidecars.world_transform(self._bridge.blobs, self.format)
        if reader and not self._has_mask:
            self._mask_file = self._open_mask(f"{name}.msk", reader, stack)

    @property
    def image_bands(self) -> tuple[int, ...]:
        kinds = enumerate(self.band_kinds, 1)
        return tuple(band for band, kind in kinds if kind != ColorInterp.alpha) or (1,)

    @property
    def bytes_per_row(self) -> int:
        return self.width * self.dataset.count * np.dtype(self.dataset.dtypes[0]).itemsize

    def version(self) -> list[str]:
        versions = [blob.version() for blob in self._bridge.blobs.values()]
        return versions + (self._mask_file.version() if self._mask_file else [])

    def header_properties(self) -> dict[str, Any]:
        """Returns the time and the sun from a NITF header, under STAC's names."""
        tags = self._tags
        time = tags.get("NITF_STDIDC_ACQUISITION_DATE") or tags.get("NITF_IDATIM", "")
        is_time = re.fullmatch(r"\d{14}", time) and time != _GDALS_DEFAULT_NITF_TIME
        found = {
            "datetime": is_time and f"{time[:8]}T{time[8:]}Z",
            "view:sun_azimuth": tags.get("NITF_USE00A_SUN_AZ"),
            "view:sun_elevation": tags.get("NITF_USE00A_SUN_EL"),
        }
        return {name: value for name, value in found.items() if value}

    def nodata(self, band: int) -> float | None:
        return self._nodata[band - 1]

    def read(self, bands: tuple[int, ...], rows: slice, columns: slice) -> tuple[Array, Mask]:
        """Returns the mean of the bands and its valid pixels. The other pixels are zero."""
        values, valid = self.read_stored(bands, rows, columns)
        if (nodata := self.nodata(bands[0])) is not None:
            valid &= values != nodata
        return np.where(valid, values, 0), valid

    def read_stored(
        self, bands: tuple[int, ...], rows: slice, columns: slice
    ) -> tuple[Array, Mask]:
        """Like `read`, but leaves the values as they are and counts nodata as valid."""
        window = ((rows.start, rows.stop), (columns.start, columns.stop))
        self.prefetch(bands, rows, columns)  # GDAL would ask for its blocks one after another
        with self._gdal():
            planes = self.dataset.read(bands, window=window)
            mask = self.dataset.read_masks(bands[0], window=window) if self._has_mask else None
        if self._mask_file:
            mask, _ = self._mask_file.read((1,), rows, columns)
        with np.errstate(invalid="ignore", over="ignore"):
            values = planes[0] if len(bands) == 1 else planes.mean(axis=0, dtype=np.float32)
            valid = _is_measured(values)
        return values, valid if mask is None else valid & (mask > 0)

    def prefetch(self, bands: tuple[int, ...], rows: slice, columns: slice) -> None:
        """Starts to fetch the bytes under a window of a remote TIFF."""
        if self.can_prefetch:
            with self._gdal():
                ranges = self._blocks.ranges(bands, rows, columns)
            cast(Prefetching, self._blob).prefetch(ranges)

    def _open(self, stack: ExitStack) -> Any:
        with self._gdal(), warnings.catch_warnings():
            warnings.simplefilter("ignore", NotGeoreferencedWarning)
            path = f"{FOLDER}/{self._name}"
            dataset = rasterio.open(path, driver=self.format.driver, opener=self._bridge)
            return stack.enter_context(closing(dataset))

    def _wanted_sidecars(self, name: str) -> list[str]:
        """Names only the sidecars that could matter, since each costs a request."""
        with self._gdal():
            crs, transform, rpcs = self.dataset.crs, self.dataset.transform, self.dataset.rpcs
        is_on_earth = crs and (crs.is_projected or (crs.is_geographic and abs(transform.f) < 91))
        names = [] if is_on_earth else sidecars.prj_files(name)
        if rpcs:
            return [] if transform.is_identity else names
        if transform.is_identity or self.format is formats.NITF:
            names += sidecars.world_files(name, self.format)
            return names + sidecars.rpc_files(name, has_grid=False)
        return names + sidecars.rpc_files(name, has_grid=True)

    def _add_sidecars(self, names: list[str], reader: Reader, stack: ExitStack) -> bool:
        before = len(self._bridge.blobs)
        # Most are not there, and a remote store takes a round trip to say so.
        with ThreadPoolExecutor(_LOOKS_AT_ONCE) as pool:
            each = pool.map if hrefs.scheme(self.href) != "file" else map
            blobs = list(each(partial(self._beside, reader=reader, stack=stack), names))
        for name, blob in zip(names, blobs, strict=True):
            if blob and blob.size <= _LARGEST_SIDECAR:
                self._bridge.blobs[_plain(name)] = blob
        return len(self._bridge.blobs) > before

    def _open_mask(self, name: str, reader: Reader, stack: ExitStack) -> "RasterFile | None":
        """Opens a `.msk` file here, since GDAL would open it with any driver, even as a VRT."""
        blob = self._beside(name, reader, stack)
        if blob is None or formats.identify(blob) is not formats.TIFF:
            return None
        mask = RasterFile(blob, stack)
        if mask.dataset.shape != self.dataset.shape:
            raise formats.corrupt(blob.href, "it is not the size of its image")
        return mask

    def _beside(self, name: str, reader: Reader, stack: ExitStack) -> Blob | None:
        blob = reader.open_if_there(hrefs.beside(self.href, name), download_limit=_LARGEST_SIDECAR)
        return blob and stack.enter_context(closing(blob))

    def _check(self) -> None:
        dataset, shown = self.dataset, hrefs.shown(self.href)
        # GDAL opens whatever this tag names as soon as it is asked about masks.
        if dataset.get_tag_item("OVERVIEW_FILE", "OVERVIEWS") is not None:
            raise InvalidInputError("unsupported_format", f"{shown} names another file")
        if not dataset.count or "complex" in dataset.dtypes[0]:
            raise InvalidInputError("unsupported_format", f"{shown} has no band of real numbers")
        height, width = dataset.block_shapes[0]
        if height * width * self.bytes_per_row / self.width > _LARGEST_BLOCK_BYTES:
            raise InvalidInputError("too_large", f"{shown} has blocks of over 1 GiB: tile it")
        if self.format is formats.TIFF:
            last = f"{(self.width - 1) // width}_{(self.height - 1) // height}"
            offset, size = (
                int(dataset.get_tag_item(f"BLOCK_{name}_{last}", "TIFF", dataset.count) or 0)
                for name in ("OFFSET", "SIZE")
            )
            if offset + size > self._blob.size:
                raise formats.corrupt(self.href, "it is cut off")

    @contextmanager
    def _gdal(self) -> Iterator[None]:
        """Calls into GDAL. A fault of the store comes first, whatever GDAL made of it."""
        with self._lock, rasterio.Env(**_GDAL):
            try:
                yield
            except (RasterioError, CPLE_BaseError, ValueError, LookupError) as error:
                self._raise_fault()
                raise formats.corrupt(self.href, _first_cause(error)) from None
            except InvalidInputError:
                self._raise_fault()
                raise
            self._raise_fault()

    def _raise_fault(self) -> None:
        if self._bridge.fault:
            raise self._bridge.fault from None
        # GDAL only warns of a tag or a mask that it cannot read, and goes on without it.
        if self.format is formats.TIFF and self._blob in self._bridge.overrun:
            raise formats.corrupt(self.href, "it is cut off") from None


def _plain(name: str) -> str:
    """Replaces the characters of a name that GDAL could read as syntax of its own."""
    return re.sub(r"[^\w.-]", "_", name[-1000:], flags=re.ASCII) or "raster"


def _is_measured(values: Array) -> Mask:
    """Returns False for NaN, infinity, and the numbers that stand for nodata without a tag."""
    if values.dtype.kind == "u" or values.dtype.itemsize == 1:
        return np.ones(values.shape, bool)
    is_float = values.dtype.kind == "f"
    in_range = np.abs(values) < 1e30 if is_float else values > np.iinfo(values.dtype).min
    return in_range & (values != _UNTAGGED_NODATA)


def _white(dataset: Any) -> int | None:
    """Returns the value of black in a white-is-zero file. GDAL's palette has only 256 greys."""
    dtype = np.dtype(dataset.dtypes[0])
    if dataset.tags(ns="IMAGE_STRUCTURE").get("MINISWHITE") != "YES":
        return None
    bits = dataset.tags(1, ns="IMAGE_STRUCTURE").get("NBITS", 8 * dtype.itemsize)
    return 2 ** int(bits) - 1 if dtype.kind == "u" else 0


def _palette(dataset: Any) -> Array | None:
    if dataset.colorinterp[0] != ColorInterp.palette or np.dtype(dataset.dtypes[0]).kind != "u":
        return None
    colours = np.array([colour for _, colour in sorted(dataset.colormap(1).items())])
    return np.column_stack([colours[:, :3].mean(axis=1).round(), colours[:, 3]]).astype(np.uint8)


def _first_cause(error: BaseException) -> str:
    while error.__cause__:
        error = error.__cause__
    return re.sub(r"/vsiriopener_\w+/\w+/", "", " ".join(str(error).split()))[:300]
