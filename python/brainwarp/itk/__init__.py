"""BrainWarp's ITK classes with ITK's spelling, beside the stock classes of the ITK that it was built on.

>>> from brainwarp import itk
>>> Image = itk.Image[itk.F, 2]
>>> itk.CorrelationRatioMetric[Image, Image].New().GetNameOfClass()
'CorrelationRatioMetric'

These objects are not those of the `itk` wheel, and the two cannot be mixed; `to_itk` and `from_itk` copy them.

As everywhere in ITK, points are in LPS mm, and a registration's transform takes a fixed point to its moving one.
Sizes and indices run (x, y, z), and NumPy arrays are indexed [z, y, x].
"""

from typing import Any

from . import protocols
from ._arrays import (
    array_from_image,
    array_from_matrix,
    array_view_from_image,
    image_from_array,
    image_view_from_array,
    matrix_from_array,
)
from ._arrays import compiled as _compiled
from ._exchange import from_itk, from_sitk, to_itk, to_sitk
from ._files import imread, imwrite, transformread, transformwrite
from ._templates import CLASSES as _CLASSES
from ._templates import UC, D, F, Vector
from ._values import ArrayTemplate as _ArrayTemplate

Array = OptimizerParameters = _ArrayTemplate()

# ITK's other spellings.
GetArrayFromImage = array_from_image
GetArrayViewFromImage = array_view_from_image
GetImageFromArray = image_from_array
GetImageViewFromArray = image_view_from_array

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


def size(image: protocols.Image) -> tuple[int, ...]:
    """The number of voxels along each axis of an image.

    Args:
        image: An image of this module.

    Returns:
        The size, x first, which is the reverse of its array's shape.

    Example:
        >>> from brainwarp import itk
        >>> itk.size(itk.image_from_array(np.zeros((2, 3))))
        (3, 2)
    """
    return tuple(_compiled(image).GetLargestPossibleRegion().GetSize())


def resample_image_filter(image: protocols.Image, **settings: object) -> Any:
    """Resamples an image through a transform, with ITK's `ResampleImageFilter`.

    Args:
        image: The moving image, of the pixel type `itk.F`.
        **settings: The filter's, in snake case. `transform` takes a point of the output to its point in `image`,
            in LPS mm. `reference_image` gives the output's grid, if `use_reference_image` is true.

    Returns:
        The resampled image.

    Raises:
        TypeError: If the filter is not wrapped for the image's type.

    Example:
        >>> from brainwarp import itk
        >>> image = itk.image_from_array([[1.0, 2.0, 3.0], [4.0, 5.0, 6.0]])
        >>> shift = itk.TranslationTransform[itk.D, 2].New(Offset=(1, 0))
        >>> moved = itk.resample_image_filter(image, transform=shift, reference_image=image, use_reference_image=True)
        >>> itk.array_from_image(moved).tolist()
        [[2.0, 3.0, 0.0], [5.0, 6.0, 0.0]]
    """
    in_camel_case = {name.title().replace("_", ""): value for name, value in settings.items()}
    return _CLASSES["ResampleImageFilter"].New(Input=image, **in_camel_case).GetOutput()


def __getattr__(name: str) -> Any:
    if name not in _CLASSES:
        raise AttributeError(f"brainwarp.itk has no {name!r}; it holds only ITK's registration classes")
    return _CLASSES[name]


def __dir__() -> list[str]:
    return [*__all__, *_CLASSES]
