"""Turns a caller's values into plain ones, or raises BadArgument."""

import math
from collections.abc import Callable, Iterable, Mapping
from collections.abc import Set as AbstractSet
from typing import Any, SupportsFloat, TypeVar

from ._errors import BadArgument

T = TypeVar("T")
Amounts = Mapping[str, SupportsFloat]
Values = Mapping[str, SupportsFloat | Iterable[SupportsFloat]]

# These can be iterated, but "312" is not [3, 1, 2], a set has no order, and a mapping would give its keys.
NOT_LISTS = (str, bytes, bytearray, AbstractSet, Mapping)
# About 23 days. A socket's timeout must fit 31 bits of milliseconds.
LONGEST_SECONDS = 2e6


def text(what: str, value: object) -> str:
    if not isinstance(value, str):
        raise BadArgument(f"{what} must be text, not {type(value).__name__}")
    return value


def number(what: str, value: Any) -> float:
    try:
        plain = float(value)
    except (TypeError, ValueError, OverflowError) as error:
        raise BadArgument(f"{what} must be a finite number: {error}") from None
    if not math.isfinite(plain):
        raise BadArgument(f"{what} must be a finite number, not {plain}")
    return plain


def amount(what: str, value: object) -> float:
    if (plain := number(what, value)) < 0:
        raise BadArgument(f"{what} must not be below 0")
    return plain


def seconds(what: str, value: object) -> float:
    return min(amount(what, value), LONGEST_SECONDS)


def number_or_list(what: str, value: Any) -> float | list[float]:
    if isinstance(value, NOT_LISTS):
        raise BadArgument(f"{what} must be a number or a list of numbers, not {type(value).__name__}")
    try:
        # Only trying tells: a NumPy array with no dimensions claims to be iterable.
        items = iter(value)
    except TypeError:
        return number(what, value)
    return [number(f"each item of {what}", item) for item in items]


def by_name(values: Mapping[str, object], convert: Callable[[str, object], T]) -> dict[str, T]:
    # A pandas Series has `items`, and is no Mapping.
    if not hasattr(values, "items"):
        raise BadArgument(f"expected a mapping from names to numbers, not {type(values).__name__}")
    return {text("a name", name): convert(repr(name), value) for name, value in values.items()}
