"""The job process. It runs the calls that its parent sends, one at a time, and stays warm."""

import os
import pickle
import shutil
import signal
import socket
import struct
import sys
import tempfile
import threading
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import structlog

from worker import pipeline
from worker.common.errors import InvalidInputError, RooftraceError, TransientError
from worker.common.logs import configure_logs
from worker.settings import BadSettingError, Settings

LENGTH = struct.Struct("!Q")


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


def framed(value: object) -> bytes:
    data = pickle.dumps(value)
    return LENGTH.pack(len(data)) + data


def _outcome(function: Callable[..., Any], *arguments: Any) -> tuple[Any, RooftraceError | None]:
    try:
        return function(*arguments), None
    except RooftraceError as error:
        return None, error
    except MemoryError:
        return None, TransientError("job_crashed", "the job ran out of memory")
    except Exception as error:
        structlog.get_logger().exception("job_raised")
        return None, TransientError("internal_error", f"{type(error).__name__}: {error}")


def _end_with_parent(scratch: str) -> None:
    os.read(sys.stdin.fileno(), 1)  # the parent holds the other end, and never writes
    shutil.rmtree(scratch, ignore_errors=True)
    os._exit(1)


def main(descriptor: int, log_level: str) -> None:
    for stop in (signal.SIGINT, signal.SIGTERM):  # the parent decides how long a job may go on
        signal.signal(stop, signal.SIG_IGN)
    with suppress(OSError):  # short of memory, the kernel should take the job and spare the worker
        Path("/proc/self/oom_score_adj").write_text("1000")
    threading.Thread(target=_end_with_parent, args=[tempfile.gettempdir()], daemon=True).start()
    configure_logs(log_level)
    parent = socket.socket(fileno=descriptor)
    with parent, parent.makefile("rb") as calls, suppress(ConnectionError):
        while header := calls.read(LENGTH.size):
            log_fields, *call = pickle.loads(calls.read(*LENGTH.unpack(header)))
            with structlog.contextvars.bound_contextvars(**log_fields):
                parent.sendall(framed(_outcome(*call)))


if __name__ == "__main__":
    main(int(sys.argv[1]), sys.argv[2])
