"""The calls that a job process runs."""

from typing import TypeAlias

from worker import pipeline
from worker.common.errors import InvalidInputError, RooftraceError, SkipError
from worker.pipeline import Source
from worker.settings import BadSettingError, Settings
from worker.storage import Access

Entry: TypeAlias = Source | RooftraceError


def warm_up(settings: Settings) -> str:
    """Load kernels and weights. Gives the model's digest, if the method has a model."""
    try:
        pipeline.warm_up(settings)
    except BadSettingError as error:
        raise InvalidInputError("internal_error", str(error)) from None
    if settings.method != "fused":
        return "none"
    from detector.fused import model_digest  # the parent process has no use for the detector

    return model_digest(settings.model)


def unwrap(
    message: bytes | None,
    settings: Settings,
    base: str | None = None,
    *,
    access: Access | None = None,
    folder: str | None = None,
) -> list[Entry]:
    """Each item of a message, or its fault. A fault of the whole message is the last entry."""
    if message is None:
        return [SkipError("deletion", "the message is a tombstone")]
    entries: list[Entry] = []
    try:
        for entry in pipeline.sources_in(message, settings, access, base=base, folder=folder):
            entries.append(entry)  # noqa: PERF402  (those before a fault are kept)
    except RooftraceError as error:
        entries.append(error)
    return entries


def may_pass(entry: Entry) -> bool:
    """Whether it is a fault that another try might not meet."""
    return not isinstance(entry, Source | SkipError | InvalidInputError)
