"""Every way an item can end without a result. An error's type says what to do about it."""


class RooftraceError(Exception):
    """An error with a `reason`, which is a fixed word fit for a metric label, and a text."""

    def __init__(self, reason: str, detail: str) -> None:
        super().__init__(reason, detail)
        self.reason = reason
        self.detail = detail

    def __str__(self) -> str:
        return self.detail


class SkipError(RooftraceError):
    """The input is sound, but not for us."""


class InvalidInputError(RooftraceError):
    """The input is at fault, and trying again cannot help."""


class TransientError(RooftraceError):
    """This item failed, and may not next time: worth a few retries."""


class MissingAssetError(RooftraceError):
    """The store answers, but the object is not there. It may yet arrive."""


class OutageError(RooftraceError):
    """Our store is down or refuses our output. No item is to blame, so it is waited out."""


class StreamError(Exception):
    """A fault that waiting cannot mend. Its one line tells an operator what to change."""
