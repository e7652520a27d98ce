"""The one way that kernels are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar

import numba

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Compile on first use, free of the GIL so that tiles run side by side.

    The machine code is kept on disk. Where nothing is writable, it lasts as long as the process.
    The cache sees edits to a kernel's own file only, so kernels that call each other share a file.
    Division by zero is as in NumPy: a kernel that cannot raise need not count references.
    """
    try:
        return numba.njit(nogil=True, error_model="numpy", cache=True)(function)
    except RuntimeError:
        return numba.njit(nogil=True, error_model="numpy")(function)
