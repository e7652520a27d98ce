"""Follows an output as results are added, and remembers a large one for the next start."""

import copyreg
import dataclasses
import hashlib
import io
import pickle
import threading
import time
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from detector import cache
from worker import __version__
from worker.common.errors import InvalidInputError, RooftraceError
from worker.common.fields import listed, mapping, text
from worker.compare.stored import StoredChanges, read_changes
from worker.results.current import Inventory, ItemFile, Progress, in_parallel, take_inventory
from worker.results.stored import StoredResult
from worker.settings import Settings
from worker.storage import Access, Output, hrefs
from worker.storage.allowed import is_allowed
from worker.viewer.buildings import DatasetTally
from worker.viewer.contents import VIEWS, Contents

FEWEST_REMEMBERED = 200
"""An output with fewer results is read afresh at each start, which takes no time to speak of."""

_SHORTEST_REST_SECONDS = 1
_RESTS_PER_LISTING = 10  # so that listing takes at most a tenth of the time
_FIRST_REST_SECONDS = 3  # in which a remembered output's first view is drawn


@dataclass
class _Memory:
    """All that has been read of an output."""

    inventory: Inventory
    comparisons: dict[ItemFile, StoredChanges | None]
    linked: dict[str, StoredResult]
    """The results, by id, that comparisons name and that are not current in this output."""
    faults: list[str]
    tallies: dict[str, DatasetTally] = field(default_factory=dict)


class Watcher:
    def __init__(self, named: str, settings: Settings, progress: Progress | None = None) -> None:
        """Raises a RooftraceError if there is nothing to show."""
        self._named, self._settings = hrefs.absolute(named), settings
        self._lock, self._outage = threading.Lock(), ""
        self._due: float | None = 0
        if remembered := self._recall():
            self._memory, self._due = remembered, None
        else:
            self._memory = self._read(None, progress)
            self.remember()
        self.contents = self._contents()
        if not (self.contents.results or self.contents.comparisons):
            nothing = f"there is no result in {hrefs.shown(named)}"
            raise InvalidInputError("no_results", next(iter(self.contents.faults), nothing))

    @property
    def tallies(self) -> dict[str, DatasetTally]:
        """Those made so far, by their datasets' keys."""
        return self._memory.tallies

    def look_again(self) -> None:
        """Starts to list the output in the background, if it has rested long enough."""
        if self._due is None:
            self._due = time.monotonic() + _FIRST_REST_SECONDS
        elif time.monotonic() >= self._due and self._lock.acquire(blocking=False):
            threading.Thread(target=self._refresh, daemon=True).start()

    def remember(self) -> None:
        if len(self._memory.inventory.items) < FEWEST_REMEMBERED or not (path := self._path()):
            return
        pickler = pickle.Pickler(file := io.BytesIO())
        # An output's connection cannot be kept, so its address is.
        pickler.dispatch_table = copyreg.dispatch_table | {Output: _as_address}
        pickler.dump(dataclasses.replace(self._memory, tallies=self.tallies.copy()))
        cache.store(path, file.getvalue())

    def _recall(self) -> _Memory | None:
        """Unpickles only from the user's own cache, which is trusted with compiled code too."""
        if (path := self._path()) and (stored := cache.load(path)):
            with suppress(pickle.PickleError, AttributeError, ImportError, TypeError):
                return pickle.loads(stored)
        return None

    def _path(self) -> Path | None:
        if hrefs.on_web(self._named) or not (folder := cache.folder("map")):
            return None
        layout = [[*each.__dataclass_fields__] for each in (Inventory, StoredResult, StoredChanges)]
        key = repr([__version__, layout, self._named])
        return folder / hashlib.sha256(key.encode()).hexdigest()

    def _refresh(self) -> None:
        started = time.monotonic()
        try:
            try:
                self._memory, self._outage = self._read(self._memory), ""
            except RooftraceError as error:
                self._outage = f"The output cannot be listed, so this may be out of date: {error}"
            if (contents := self._contents()).version != self.contents.version:
                self.contents = contents
                self._forget_old_tallies()
                self.remember()
        finally:
            spent = time.monotonic() - started
            self._due = time.monotonic() + max(_RESTS_PER_LISTING * spent, _SHORTEST_REST_SECONDS)
            self._lock.release()

    def _forget_old_tallies(self) -> None:
        keys = {each.key for view in VIEWS for each in self.contents.datasets(view)}
        for key in self.tallies.copy().keys() - keys:
            self.tallies.pop(key, None)

    def _read(self, last: _Memory | None, progress: Progress | None = None) -> _Memory:
        """Reads only the Items that are new, or have changed, since `last`."""
        known = last.inventory.items if last else None
        inventory = take_inventory(
            self._named, self._settings, progress, known=known, may_be_empty=True
        )
        faults = [f"A result was left out: {fault}" for fault in inventory.faults]
        memory = _Memory(inventory, {}, {}, faults, last.tallies if last else {})
        output, read_before = inventory.output, last.comparisons if last else {}

        def read(file: ItemFile) -> None:
            try:
                found = read_before[file] if file in read_before else read_changes(output, file[0])
                memory.comparisons[file] = found
            except RooftraceError as error:
                faults.append(f"A comparison was left out: {error}")

        others = [file for file, result in inventory.items.items() if result is None]
        list(in_parallel(read, others, output))
        self._link(memory, last.linked if last else {})
        faults.sort()
        return memory

    def _link(self, memory: _Memory, known: dict[str, StoredResult]) -> None:
        """Finds the results of comparisons' sides that lie elsewhere, for their pictures."""
        inventory = memory.inventory
        here = {each.result_id for each in (*inventory.current, *inventory.superseded)}
        for changes in filter(None, memory.comparisons.values()):
            wanted = {changes.after_id, *changes.before_ids} - here
            memory.linked |= {name: known[name] for name in wanted & known.keys()}
            if wanted - memory.linked.keys():
                found = {each.result_id: each for each in self._sides(changes)}
                memory.linked |= {name: found[name] for name in wanted & found.keys()}

    def _sides(self, changes: StoredChanges) -> Iterator[StoredResult]:
        access = Access.for_user(self._named, self._settings)
        for link in map(mapping, listed(changes.item.get("links"))):
            href = text(link.get("href"))
            if (
                link.get("rel") == "derived_from"
                and link.get("type")
                and is_allowed(href, access.prefixes)
            ):
                with suppress(RooftraceError):  # the changes are still shown, with no picture
                    yield from take_inventory(href, self._settings).current

    def _contents(self) -> Contents:
        memory = self._memory
        results = [*memory.inventory.current, *memory.linked.values()]
        comparisons = {each.id: each for each in memory.comparisons.values() if each}.values()
        return Contents(
            sorted(results, key=lambda each: each.taken) if memory.linked else results,
            sorted(comparisons, key=_age),
            [*filter(None, [self._outage]), *memory.faults],
            memory.inventory,
        )


def _age(changes: StoredChanges) -> list[str]:
    return [text(changes.item["properties"].get(name)) for name in ("datetime", "created")]


def _as_address(output: Output) -> tuple[type[Output], tuple[str]]:
    return Output, (output.href(""),)
