"""Between images and NumPy arrays, which are indexed [z, y, x]."""

from typing import Any, TypeAlias, cast

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .. import _core
from .._support.geometry import Array
from . import protocols
from ._templates import CLASSES, UC, D, F, Vector

CompiledImage: TypeAlias = (
    _core.ImageF2 | _core.ImageF3 | _core.ImageUC2 | _core.ImageUC3 | _core.ImageVD22 | _core.ImageVD33
)

# By the letter after "Image" in a compiled class's name.
_DTYPES = {"F": np.float32, "U": np.uint8, "V": np.float64}


def compiled(image: protocols.Image) -> CompiledImage:
    """The same image, with all of its methods known to the type checker."""
    return cast(CompiledImage, image)


def _image_class_for(array: Array, is_vector: bool) -> Any:
    if is_vector:
        dimension = array.ndim - 1
        return CLASSES["Image"][Vector[D, dimension], dimension]
    pixel_type = UC if array.dtype in (np.uint8, bool) else F
    return CLASSES["Image"][pixel_type, array.ndim]


def image_view_from_array(array: ArrayLike, is_vector: bool = False, ttype: type | None = None) -> Any:
    """An image on an array's own memory, where that is possible.

    The array must be writable, contiguous and of the image's pixel type. Otherwise the image is on a copy.

    Args:
        array: The voxels, indexed [y, x] or [z, y, x].
        is_vector: Whether a further, last axis holds a vector's components, one for each dimension.
        ttype: The image's class, such as `itk.Image[itk.F, 3]`. By default bytes and booleans give pixels of
            `itk.UC`, vectors of `itk.Vector[itk.D, n]`, and all else of `itk.F`.

    Returns:
        An image with a spacing of 1 mm, its origin at zero, and its axes along L, P and S.

    Raises:
        TypeError: If no image class is wrapped for that dimension.

    Example:
        >>> from brainwarp import itk
        >>> array = np.zeros((2, 3), np.float32)
        >>> image = itk.image_view_from_array(array)
        >>> array[1, 2] = 7
        >>> image.GetPixel((2, 1))
        7.0
    """
    image_class: Any = ttype or _image_class_for(np.asarray(array), is_vector)
    dtype = _DTYPES[image_class.__name__.removeprefix("Image")[0]]
    return image_class._from_array(np.require(array, dtype, ["C_CONTIGUOUS", "ALIGNED", "WRITEABLE"]))


def image_from_array(array: ArrayLike, is_vector: bool = False, ttype: type | None = None) -> Any:
    """An image on a copy of an array.

    Args:
        array: The voxels, indexed [y, x] or [z, y, x].
        is_vector: Whether a further, last axis holds a vector's components, one for each dimension.
        ttype: The image's class. The default is that of `image_view_from_array`.

    Returns:
        An image with a spacing of 1 mm, its origin at zero, and its axes along L, P and S.

    Raises:
        TypeError: If no image class is wrapped for that dimension.

    Example:
        >>> from brainwarp import itk
        >>> image = itk.image_from_array(np.ones((4, 5, 6)))
        >>> isinstance(image, itk.Image[itk.F, 3])
        True
    """
    return image_view_from_array(np.array(array), is_vector, ttype)


def array_view_from_image(image: protocols.Image) -> Array:
    """An image's own memory as an array, which keeps it alive.

    Args:
        image: An image of this module.

    Returns:
        The voxels, indexed [z, y, x], with a further axis for vectors. Writing to them changes the image.

    Example:
        >>> from brainwarp import itk
        >>> image = itk.image_from_array(np.zeros((2, 3)))
        >>> itk.array_view_from_image(image)[0, 1] = 5
        >>> image.GetPixel((1, 0))
        5.0
    """
    return np.asarray(compiled(image)._as_array())


def array_from_image(image: protocols.Image) -> Array:
    """A copy of an image's voxels.

    Args:
        image: An image of this module.

    Returns:
        The voxels, indexed [z, y, x], with a further axis for vectors.

    Example:
        >>> from brainwarp import itk
        >>> itk.array_from_image(itk.image_from_array([[1, 2], [3, 4]])).tolist()
        [[1.0, 2.0], [3.0, 4.0]]
    """
    return array_view_from_image(image).copy()


def matrix_from_array(array: ArrayLike) -> NDArray[np.float64]:
    """Converts between a matrix and an array, either way; `array_from_matrix` is the same function.

    Matrices are NumPy arrays here, so this only copies. It lets one script run on the `itk` wheel too.

    Args:
        array: A matrix, such as an image's direction.

    Returns:
        A copy, as doubles.

    Example:
        >>> from brainwarp import itk
        >>> itk.matrix_from_array([[0, 1], [1, 0]]).tolist()
        [[0.0, 1.0], [1.0, 0.0]]
    """
    return np.array(array, float)


array_from_matrix = matrix_from_array
