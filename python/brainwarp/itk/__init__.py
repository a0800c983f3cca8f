"""BrainWarp's ITK classes with ITK's spelling, beside the stock classes of the ITK that it was built on.

>>> from brainwarp import itk
>>> Image = itk.Image[itk.F, 2]
>>> itk.CorrelationRatioMetric[Image, Image].New().GetNameOfClass()
'CorrelationRatioMetric'

These objects are not those of the `itk` wheel, and the two cannot be mixed; convert them by value.
"""

from typing import Any

from ._arrays import array_from_image, array_from_matrix, array_view_from_image, image_from_array, image_view_from_array, matrix_from_array
from ._templates import CLASSES, UC, D, F, Vector

__all__ = [
    "UC", "D", "F", "Vector", "array_from_image", "array_from_matrix", "array_view_from_image", "image_from_array",
    "image_view_from_array", "matrix_from_array",
]


def __getattr__(name: str) -> Any:
    if name not in CLASSES:
        raise AttributeError(f"brainwarp.itk has no {name!r}; it holds only ITK's registration classes")
    return CLASSES[name]


def __dir__() -> list[str]:
    return [*__all__, *CLASSES]
