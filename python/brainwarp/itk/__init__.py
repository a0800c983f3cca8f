"""BrainWarp's ITK classes with ITK's spelling, beside the stock classes of the ITK that it was built on.

>>> from brainwarp import itk
>>> Image = itk.Image[itk.F, 2]
>>> itk.CorrelationRatioMetric[Image, Image].New().GetNameOfClass()
'CorrelationRatioMetric'

These objects are not those of the `itk` wheel, and the two cannot be mixed; `to_itk` and `from_itk` copy them.
"""

from typing import Any

from ._arrays import (
    array_from_image,
    array_from_matrix,
    array_view_from_image,
    image_from_array,
    image_view_from_array,
    matrix_from_array,
)
from ._exchange import from_itk, from_sitk, to_itk, to_sitk
from ._files import imread, imwrite, transformread, transformwrite
from ._templates import CLASSES as _CLASSES
from ._templates import UC, D, F, Vector
from ._values import ArrayTemplate as _ArrayTemplate

Array = OptimizerParameters = _ArrayTemplate()
GetArrayFromImage, GetArrayViewFromImage = array_from_image, array_view_from_image
GetImageFromArray, GetImageViewFromArray = image_from_array, image_view_from_array

__all__ = [
    "UC",
    "Array",
    "D",
    "F",
    "GetArrayFromImage",
    "GetArrayViewFromImage",
    "GetImageFromArray",
    "GetImageViewFromArray",
    "OptimizerParameters",
    "Vector",
    "array_from_image",
    "array_from_matrix",
    "array_view_from_image",
    "from_itk",
    "from_sitk",
    "image_from_array",
    "image_view_from_array",
    "imread",
    "imwrite",
    "matrix_from_array",
    "resample_image_filter",
    "size",
    "to_itk",
    "to_sitk",
    "transformread",
    "transformwrite",
]


def size(image: Any) -> tuple[int, ...]:
    return tuple(image.GetLargestPossibleRegion().GetSize())


def resample_image_filter(image: Any, **settings: Any) -> Any:
    """The settings are the filter's, in snake case: `transform`, `use_reference_image`, `reference_image`, ..."""
    named = {name.title().replace("_", ""): value for name, value in settings.items()}
    return _CLASSES["ResampleImageFilter"].New(Input=image, **named).GetOutput()


def __getattr__(name: str) -> Any:
    if name not in _CLASSES:
        raise AttributeError(f"brainwarp.itk has no {name!r}; it holds only ITK's registration classes")
    return _CLASSES[name]


def __dir__() -> list[str]:
    return [*__all__, *_CLASSES]
