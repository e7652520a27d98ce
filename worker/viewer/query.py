"""One request of the page, and what it has to be told."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

from worker.common.errors import RooftraceError


@dataclass
class Query:
    """One request. A scene that fails adds a notice, and the other scenes are still shown."""

    scene: int | None
    """The number of the only scene to show, if one is chosen."""
    notices: dict[int, str] = field(default_factory=dict)

    def shows(self, number: int) -> bool:
        return self.scene in (None, number)

    @contextmanager
    def noting(self, number: int, failure: str) -> Iterator[None]:
        try:
            yield
        except RooftraceError as error:
            self.notices[number] = f"{failure}: {error}"
