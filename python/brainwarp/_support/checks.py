"""Checks of settings. Each raises an `InputError` that names the setting and what it may be."""

import math
from numbers import Integral, Real
from typing import Literal, overload

import numpy as np

from .errors import InputError

_UNBOUNDED = 1e9  # stands for no upper limit, yet keeps out infinity and what a 32-bit integer cannot hold


def require_between(name: str, value: object, low: float, high: float = math.inf) -> None:
    """A finite number from `low` to `high`, both included."""
    if _is_within(value, low, high):
        return
    allowed = f"from {low:g} to {high:g}" if math.isfinite(high) else f"of at least {low:g}"
    raise InputError(f"{name} is {value!r}. Give a number {allowed}.")


def require_whole(name: str, value: object, low: int, high: int) -> None:
    """An integer from `low` to `high`, both included."""
    if isinstance(value, Integral) and not isinstance(value, bool) and low <= int(value) <= high:
        return
    raise InputError(f"{name} is {value!r}. Give a whole number from {low} to {high}.")


def require_among(name: str, value: object, choices: tuple[object, ...]) -> None:
    """One of the choices, and of its type, so that 1 does not pass for True."""
    if any(isinstance(value, type(choice)) and value == choice for choice in choices):
        return
    raise InputError(f"{name} is {value!r}. Choose from {', '.join(map(str, choices))}.")


@overload
def require_numbers(
    name: str, values: object, fewest: int, most: int, low: float, high: float = ..., *, whole: Literal[True]
) -> tuple[int, ...]: ...
@overload
def require_numbers(
    name: str, values: object, fewest: int, most: int, low: float, high: float = ..., whole: Literal[False] = ...
) -> tuple[float, ...]: ...
def require_numbers(
    name: str, values: object, fewest: int, most: int, low: float, high: float = _UNBOUNDED, whole: bool = False
) -> tuple[float, ...]:
    """A sequence of `fewest` to `most` numbers, each from `low` to `high`. Returns them as plain ints or floats."""
    numbers = np.asarray(values, object)
    kind = Integral if whole else Real
    right_count = numbers.ndim == 1 and fewest <= len(numbers) <= most
    if right_count and all(isinstance(number, kind) and _is_within(number, low, high) for number in numbers):
        return tuple(map(int if whole else float, numbers))

    count = fewest if fewest == most else f"{fewest} to {most}"
    noun = "whole numbers" if whole else "numbers"
    allowed = f"from {low:g} to {high:g}" if high < _UNBOUNDED else f"of at least {low:g}"
    raise InputError(f"{name} is {values!r}. Give {count} {noun} {allowed}.")


def _is_within(value: object, low: float, high: float) -> bool:
    if isinstance(value, bool) or not isinstance(value, Real):
        return False
    return low <= float(value) <= high and math.isfinite(value)
