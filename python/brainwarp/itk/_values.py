"""ITK's one-dimensional arrays, as NumPy arrays that also answer to ITK's methods."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike


class Values(np.ndarray[Any, np.dtype[Any]]):
    def GetSize(self) -> int:
        return int(self.size)

    Size = GetNumberOfElements = GetSize

    def GetElement(self, index: int) -> float:
        return float(self[index])

    def SetElement(self, index: int, value: float) -> None:
        self[index] = value

    def Fill(self, value: float) -> None:
        self.fill(value)

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        """Arithmetic gives plain arrays and numbers."""
        return np.asarray(array)[()]


class ArrayTemplate:
    """`itk.Array[itk.D](n)` is n zeros, and `itk.Array[itk.D](values)` a copy."""

    def __getitem__(self, _element: object) -> Callable[[ArrayLike], Values]:
        return lambda values: (np.zeros(values) if isinstance(values, int) else np.array(values, float)).view(Values)
