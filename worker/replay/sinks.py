"""Where a replay's items go: to the workers, through the pipeline here, or only to a list."""

import json
from typing import Protocol

from worker.common.errors import RooftraceError, StreamError, TransientError
from worker.inputs.stac.source import Source
from worker.kafka.headers import ReplayOptions
from worker.pipeline import process
from worker.replay.records import with_retries
from worker.settings import BadSettingError, Settings


class Sink(Protocol):
    def take(self, source: Source, options: ReplayOptions) -> None:
        """Raises a `worker.common.errors` type if this item ends without a result."""

    def take_bad(self, message: bytes, options: ReplayOptions) -> None:
        """Take a record that could not be read as an item."""

    def flush(self) -> None:
        """Return when nothing that was taken can be lost."""


class DryRun:
    """For `--dry-run`."""

    def take(self, source: Source, options: ReplayOptions) -> None:
        print(json.dumps({"id": source.id, "from": options.replayed_from}))

    def take_bad(self, message: bytes, options: ReplayOptions) -> None:
        """Drop the record: it has been reported, and there is nowhere to keep it."""

    def flush(self) -> None:
        """Nothing is held back."""


class LocalRun(DryRun):
    """For `--local`: each result Item is a line on stdout."""

    def __init__(self, settings: Settings) -> None:
        if settings.output_url is None:
            raise StreamError("--local needs --out or ROOFTRACE_OUTPUT_URL")
        self._settings = settings

    def take(self, source: Source, options: ReplayOptions) -> None:
        settings = self._settings
        try:
            result = with_retries(lambda: process(source, settings, force=options.force), settings)
        except (RooftraceError, BadSettingError):
            raise
        except Exception as error:  # or no resumed replay would ever get past this item
            raise TransientError("internal_error", repr(error)) from error
        print(json.dumps(result.item), flush=True)
