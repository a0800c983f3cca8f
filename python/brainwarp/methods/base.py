"""What every method is given, and what it gives back."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from numbers import Real

from ..errors import InputError
from ..geometry import Array
from ..monitor import Monitor
from ..subject import Subject
from ..transform import Transform


@dataclass(frozen=True, eq=False)
class Pair:
    fixed: Subject
    moving: Subject
    initial: Array | None = None
    """The user's affine map from fixed to moving points."""

    @property
    def dimension(self) -> int:
        return self.fixed.image.grid.dimension


@dataclass(frozen=True, eq=False)
class Maps:
    forward: Transform
    inverse: Transform
    jacobian_bound: float | None
    """The forward map's determinant is nowhere under this, if such a bound is known."""


class Method(ABC):
    """The settings of a method, as a frozen dataclass that checks itself."""

    @abstractmethod
    def _run(self, pair: Pair, monitor: Monitor) -> Maps: ...


def require_between(name: str, value: object, low: float, high: float = math.inf) -> None:
    if (
        isinstance(value, bool)
        or not isinstance(value, Real)
        or not (low <= float(value) <= high and math.isfinite(value))
    ):
        allowed = f"from {low:g} to {high:g}" if math.isfinite(high) else f"of at least {low:g}"
        raise InputError(f"{name} is {value!r}. Give a number {allowed}.")
