"""Checks of settings. Each raises an `InputError` that names the setting and what it may be."""

import math
from numbers import Integral, Real
from typing import Any

import numpy as np

from .errors import InputError


def require_between(name: str, value: object, low: float, high: float = math.inf) -> None:
    if (
        isinstance(value, bool)
        or not isinstance(value, Real)
        or not (low <= float(value) <= high and math.isfinite(value))
    ):
        allowed = f"from {low:g} to {high:g}" if math.isfinite(high) else f"of at least {low:g}"
        raise InputError(f"{name} is {value!r}. Give a number {allowed}.")


def require_whole(name: str, value: object, low: int, high: int) -> None:
    if isinstance(value, bool) or not isinstance(value, Integral) or not low <= int(value) <= high:
        raise InputError(f"{name} is {value!r}. Give a whole number from {low} to {high}.")


def require_among(name: str, value: object, choices: tuple[object, ...]) -> None:
    if not any(isinstance(value, type(choice)) and value == choice for choice in choices):
        raise InputError(f"{name} is {value!r}. Choose from {', '.join(map(str, choices))}.")


def require_numbers(
    name: str, values: Any, fewest: int, most: int, low: float, high: float = 1e9, whole: bool = False
) -> tuple[Any, ...]:
    """Returns them as a tuple."""
    numbers = np.asarray(values, object)
    if (
        numbers.ndim != 1
        or not fewest <= len(numbers) <= most
        or not all(
            isinstance(x, Integral if whole else Real) and not isinstance(x, bool) and low <= float(x) <= high
            for x in numbers
        )
    ):
        count = fewest if fewest == most else f"{fewest} to {most}"
        limits = f"from {low:g} to {high:g}" if high < 1e9 else f"of at least {low:g}"
        raise InputError(f"{name} is {values!r}. Give {count} {'whole ' * whole}numbers {limits}.")
    return tuple(map(int if whole else float, numbers))
