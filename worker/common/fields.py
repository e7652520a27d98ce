"""Values out of JSON that nobody has checked. What is not of the kind asked for is absent."""

import math
import re
from collections.abc import Iterable
from typing import Any, TypeAlias

Json: TypeAlias = dict[str, Any]


def mapping(value: Any) -> Json:
    return value if isinstance(value, dict) else {}


def listed(value: Any) -> list[Any]:
    """PowerShell and XML converters write a list of one as the bare value."""
    if value is None:
        return []
    return value if isinstance(value, list) else [value]


def text(value: Any) -> str:
    return value.strip() if isinstance(value, str) else ""


def word(value: Any) -> str:
    return text(value).lower()


def number(value: Any) -> float | None:
    """A finite number, also from a string. A decimal comma counts unless it may mark thousands."""
    if isinstance(value, str):
        value = value.strip().removesuffix("°").replace("\N{MINUS SIGN}", "-")
        if not re.fullmatch(r"[-+]?[1-9]\d{0,2},\d{3}", value):
            value = value.replace(",", ".")
    if isinstance(value, bool) or not isinstance(value, str | int | float):
        return None
    try:
        return float(value) if math.isfinite(float(value)) else None
    except (ValueError, OverflowError):
        return None


def numbers(value: Any) -> list[float]:
    """A list of numbers, or an empty one if any is not."""
    found = [each for each in map(number, listed(value)) if each is not None]
    return found if len(found) == len(listed(value)) else []


def first(places: Iterable[Json], *names: str) -> Any:
    """The first value under any of a field's names, in the first place that has one."""
    values = (place.get(name) for place in places for name in names)
    return next((value for value in values if value is not None and value != ""), None)


def quoted(value: Any) -> str:
    """A short, safe rendering for an error's text."""
    shown = repr(value)
    return shown if len(shown) <= 60 else f"{shown[:57]}..."
