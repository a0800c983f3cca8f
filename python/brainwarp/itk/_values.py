"""ITK's one-dimensional arrays, as NumPy arrays that also answer to ITK's methods."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike


class Values(np.ndarray[Any, np.dtype[Any]]):
    """What the bindings return for an `itk::Array`, such as a transform's parameters. They find it by this name."""

    def GetSize(self) -> int:
        return int(self.size)

    Size = GetNumberOfElements = GetSize

    def GetElement(self, index: int) -> float:
        return float(self[index])

    def SetElement(self, index: int, value: float) -> None:
        self[index] = value

    def Fill(self, value: float) -> None:
        self.fill(value)

    def __array_wrap__(self, array: ArrayLike, context: object = None, return_scalar: bool = False) -> Any:
        """Arithmetic gives plain arrays and numbers."""
        return np.asarray(array)[()]


def _new_values(values: int | ArrayLike) -> Values:
    array = np.zeros(values) if isinstance(values, int) else np.array(values, float)
    return array.view(Values)


class ArrayTemplate:
    """`itk.Array` and `itk.OptimizerParameters`, which make arrays of doubles: so many zeros, or a copy of values.

    Example:
        >>> from brainwarp import itk
        >>> itk.Array[itk.D](3).tolist()
        [0.0, 0.0, 0.0]
        >>> itk.OptimizerParameters[itk.D]([1, 2]).GetElement(1)
        2.0
    """

    def __getitem__(self, _element: object) -> Callable[[ArrayLike], Values]:
        return _new_values
