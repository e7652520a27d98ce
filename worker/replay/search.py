"""A search of a STAC API, with a replay's filters in it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from typing import Any
from urllib.parse import parse_qsl, urlencode

from worker.common.fields import Json
from worker.common.geometry import Box, split_box
from worker.replay.filters import Filters
from worker.storage.api import ApiRequest

_PAGE_ITEMS = 100


@dataclass(frozen=True)
class Search:
    url: str
    """What its own query asks for is kept. The replay filters what comes back in any case."""
    method: str = "GET"
    takes_filters: bool = True
    takes_collections: bool = True

    def requests(self, filters: Filters) -> list[tuple[ApiRequest, Box | None]]:
        """Two for a box across the antimeridian, for which pgstac finds nothing."""
        if not self.takes_filters:
            return [(ApiRequest(self.url), None)]
        search, box = self._with_box_taken_out(filters.box)
        boxes: Sequence[Box | None] = split_box(box) if box else [None]
        return [(search._request(search._parameters(filters, each)), each) for each in boxes]

    def _with_box_taken_out(self, box: Box | None) -> tuple["Search", Box | None]:
        """The URL's own box wins. It is taken out of the query only if it must be split."""
        query = dict(self._query())
        if "bbox" not in query:
            return self, None if "intersects" in query else box
        if (own := _box_across_antimeridian(query["bbox"])) is None:
            return self, None
        rest = urlencode([pair for pair in self._query() if pair[0] != "bbox"])
        return replace(self, url=f"{self.url.partition('?')[0]}?{rest}"), own

    def _parameters(self, filters: Filters, box: Box | None) -> Json:
        since, until = filters.taken.since, filters.taken.until
        wanted = {
            "limit": _PAGE_ITEMS,
            "bbox": box,
            "datetime": (since or until) and f"{_instant(since)}/{_instant(until)}",
            "collections": self.takes_collections and filters.collections,
        }
        own = dict(self._query())
        return {name: value for name, value in wanted.items() if value and name not in own}

    def _request(self, parameters: Json) -> ApiRequest:
        if self.method == "POST":
            return ApiRequest(self.url, parameters)
        path, _, query = self.url.partition("?")
        added = urlencode({name: _as_text(value) for name, value in parameters.items()})
        return ApiRequest(f"{path}?{'&'.join(filter(None, (query, added)))}")

    def _query(self) -> list[tuple[str, str]]:
        return parse_qsl(self.url.partition("?")[2], keep_blank_values=True)


def _box_across_antimeridian(text: str) -> Box | None:
    """Of a box with heights, the heights are dropped. What is no box is for the API to refuse."""
    try:
        numbers = [float(each) for each in text.split(",")]
        half = len(numbers) // 2
        west, south, east, north = *numbers[:half][:2], *numbers[half:][:2]
    except ValueError:
        return None
    return (west, south, east, north) if west > east else None


def _instant(moment: datetime | None) -> str:
    return moment.isoformat().replace("+00:00", "Z") if moment else ".."


def _as_text(value: Any) -> str:
    return ",".join(map(str, value)) if isinstance(value, tuple) else str(value)
