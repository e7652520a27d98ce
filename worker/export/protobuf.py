"""As much of Protocol Buffers' encoding as a vector tile needs."""

from functools import lru_cache
from itertools import pairwise
from typing import TypeVar

import numpy as np

from detector.types import Array

Signed = TypeVar("Signed", int, Array)

_SHIFTS = np.arange(0, 35, 7)


@lru_cache(maxsize=2**17)
def varint(number: int) -> bytes:
    return bytes([number]) if number < 128 else bytes([number & 127 | 128]) + varint(number >> 7)


def field(number: int, payload: bytes) -> bytes:
    """A field that states its length: text, a message or a packed list."""
    return _head(number, len(payload)) + payload


@lru_cache(maxsize=2**12)
def _head(number: int, length: int) -> bytes:
    return varint(number << 3 | 2) + varint(length)


def zigzag(number: Signed) -> Signed:
    return number << 1 ^ number >> 63


def packed(numbers: Array, ends: Array) -> list[bytes]:
    """Many lists of varints at once. `numbers` holds them all, and `ends` says where each ends."""
    groups = numbers[:, None] >> _SHIFTS
    goes_on = groups > 127
    used = np.column_stack([np.ones(len(numbers), bool), goes_on[:, :-1]])
    data = (groups & 127 | goes_on * 128)[used].astype(np.uint8).tobytes()
    stops = used.sum(axis=1).cumsum()[ends - 1].tolist()
    return [data[start:stop] for start, stop in pairwise([0, *stops])]
