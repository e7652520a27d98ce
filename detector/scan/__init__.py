"""A method run over a scene of any size, a tile at a time, with no trace of the seams."""

from collections import deque
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

from detector.scan.seams import resolve_seams
from detector.scan.search import Search
from detector.scan.tiling import cover
from detector.types import Footprint

S = TypeVar("S")
T = TypeVar("T")


def scan(search: Search, *, tile_px: int | None = None, threads: int = 1) -> list[Footprint]:
    """All of a scene's footprints, in an order that does not depend on `threads`."""
    tiles = cover(search.picture.scene, tile_px or search.method.tile_px)
    found = map_tiles(lambda tile: search.footprints(tile, search.read(tile)), tiles, threads)
    batches = resolve_seams(zip(tiles, found, strict=True), search.method.pixel_m)
    return [each for batch in batches for each in batch]


def map_tiles(work: Callable[[S], T], tiles: Iterable[S], threads: int) -> Generator[T]:
    """Like `Executor.map`, but never far ahead of its reader, so memory stays flat."""
    pending: deque[Future[T]] = deque()
    pool = ThreadPoolExecutor(threads, "tile")
    try:
        for tile in tiles:
            pending.append(pool.submit(work, tile))
            if len(pending) > 2 * threads:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)
