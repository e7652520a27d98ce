"""What the commands write for people, on stderr: notes, errors and progress."""

import sqlite3
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import typer

from worker.common.errors import RooftraceError, SkipError
from worker.common.text import printable

_FEWEST_STEPS_LOGGED = 20


def say(text: str) -> None:
    """Writes one line, with no secret or control character in it."""
    print(printable(text, escape=True), file=sys.stderr)


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"


def report_error(name: str, error: Exception) -> str:
    """Says why a scene has no result, and returns its outcome: `skipped` or `failed`."""
    outcome = "skipped" if isinstance(error, SkipError) else "failed"
    reason = error.reason if isinstance(error, RooftraceError) else type(error).__name__
    say(f"{name}: {outcome} ({reason}): {error}")
    return outcome


def exit_code(outcomes: set[str]) -> int:
    """Returns 1 if any scene failed, else 3 if any was skipped, else 0."""
    return 1 if "failed" in outcomes else 3 if "skipped" in outcomes else 0


@contextmanager
def exit_on_error() -> Iterator[None]:
    """Ends the command with one line and exit code 1 if reading or writing fails."""
    try:
        yield
    except (RooftraceError, OSError, sqlite3.Error) as error:
        say(f"rooftrace: {error}")
        raise typer.Exit(1) from None


@contextmanager
def show_progress(name: str, unit: str = "tiles") -> Iterator[Callable[[int, int], None]]:
    """Gives a function to call with the steps done and their total.

    On a terminal it draws a bar. In a log it writes a line at each tenth of a long job.
    """
    label = printable(name, escape=True)[:40]
    if not sys.stderr.isatty():
        tenths_logged = {0}

        def log(done: int, total: int) -> None:
            if total >= _FEWEST_STEPS_LOGGED and done * 10 // total not in tenths_logged:
                tenths_logged.add(done * 10 // total)
                say(f"{label}: {done} of {total} {unit}")

        yield log
        return
    from rich import console, markup, progress

    with progress.Progress(console=console.Console(stderr=True), transient=True) as bar:
        task = bar.add_task(markup.escape(label), total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)
