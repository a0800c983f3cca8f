"""Between images and NumPy arrays, which are indexed [z, y, x]."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ._templates import CLASSES, UC, D, F, Vector


def _image_type(array: NDArray[Any], is_vector: bool, ttype: type | None) -> tuple[Any, type]:
    dimension = array.ndim - is_vector
    pixel = Vector[D, dimension] if is_vector else UC if array.dtype in (np.uint8, bool) else F
    image_type = ttype or CLASSES["Image"][pixel, dimension]
    return image_type, {"F": np.float32, "U": np.uint8, "V": np.float64}[image_type.__name__.removeprefix("Image")[0]]


def image_view_from_array(array: ArrayLike, is_vector: bool = False, ttype: type | None = None) -> Any:
    """An image on the array's own memory, if that is writable, contiguous and of the image's type; else on a copy.

    Bytes and booleans give an `itk.UC` image, vectors an `itk.Vector[itk.D, n]` one, and all else `itk.F`.
    """
    image_type, dtype = _image_type(np.asarray(array), is_vector, ttype)
    return image_type._from_array(np.require(array, dtype, ["C", "A", "W"]))


def image_from_array(array: ArrayLike, is_vector: bool = False, ttype: type | None = None) -> Any:
    return image_view_from_array(np.array(array), is_vector, ttype)


def array_view_from_image(image: Any) -> NDArray[Any]:
    """The image's own memory, which the array keeps alive."""
    return np.asarray(image._as_array())


def array_from_image(image: Any) -> NDArray[Any]:
    return array_view_from_image(image).copy()


def matrix_from_array(array: ArrayLike) -> NDArray[np.float64]:
    """Matrices are NumPy arrays here; this lets one script run on the `itk` wheel too."""
    return np.array(array, float)


array_from_matrix = matrix_from_array
