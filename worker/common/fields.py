"""Reads values out of JSON that nobody has checked. A value of the wrong kind counts as absent."""

import math
import re
from collections.abc import Iterable
from typing import Any, TypeAlias

Json: TypeAlias = dict[str, Any]


def mapping(value: Any) -> Json:
    return value if isinstance(value, dict) else {}


def listed(value: Any) -> list[Any]:
    """Returns a list, also for the bare value that PowerShell and XML converters write for one."""
    if value is None:
        return []
    return value if isinstance(value, list) else [value]


def text(value: Any) -> str:
    return value.strip() if isinstance(value, str) else ""


def word(value: Any) -> str:
    return text(value).lower()


def number(value: Any) -> float | None:
    """Reads a finite number, also from text. A decimal comma counts unless it marks thousands."""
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
    """Reads a list of numbers. The list is empty if any member is no number."""
    found = [each for each in map(number, listed(value)) if each is not None]
    return found if len(found) == len(listed(value)) else []


def first(places: Iterable[Json], *names: str) -> Any:
    """Returns the first value under any of a field's names, in the first place that has one."""
    values = (place.get(name) for place in places for name in names)
    return next((value for value in values if value is not None and value != ""), None)


def quoted(value: Any) -> str:
    """Renders a value briefly and safely, for an error's text."""
    shown = repr(value)
    return shown if len(shown) <= 60 else f"{shown[:57]}..."
