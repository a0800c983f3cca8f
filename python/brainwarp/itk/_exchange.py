"""Images and transforms to and from SimpleITK and the `itk` wheel.

They cross by value, never by pointer: those libraries have an ITK of their own, with another layout. The wheel and
`brainwarp.itk` are spelled alike, so one function builds the objects of both, and takes the module as `target`.
"""

import sys
from collections.abc import Callable, Iterable
from importlib import import_module
from types import ModuleType
from typing import Any, TypeAlias

import numpy as np

from .._support.geometry import Array

# Objects of any of the three libraries, whose classes are known only at run time.
_Image: TypeAlias = Any
_Transform: TypeAlias = Any

# These classes have their dimension in their nature, and take none as an argument.
_OF_ONE_DIMENSION = (
    "Euler2DTransform",
    "Euler3DTransform",
    "Similarity2DTransform",
    "Similarity3DTransform",
    "VersorRigid3DTransform",
)
_KEPT_LINEAR = ("AffineTransform", "TranslationTransform", *_OF_ONE_DIMENSION)  # the others cross as affine maps
_SPLINE_ORDER = 3  # the only one that is wrapped


def from_sitk(source: _Image | _Transform) -> Any:
    """Copies an image or a transform of SimpleITK into this module.

    Args:
        source: A 2-D or 3-D image, or a transform.

    Returns:
        An image at the same place in LPS mm, with pixels as `image_from_array` chooses them; or a transform that
        maps points alike. A linear transform whose class is not wrapped becomes an `AffineTransform`.

    Raises:
        TypeError: If this module has no class for it.

    Example:
        >>> import SimpleITK as sitk
        >>> from brainwarp import itk
        >>> itk.from_sitk(sitk.TranslationTransform(2, (1, 2))).TransformPoint((0, 0))
        (1.0, 2.0)
    """
    import SimpleITK as sitk

    if isinstance(source, sitk.Image):
        return _copy_image(source, sitk.GetArrayViewFromImage(source), _this_package())
    source = source.Downcast()
    return _copy_transform(source, source.GetName(), source.GetDimension(), _this_package(), copy_part=from_sitk)


def from_itk(source: _Image | _Transform) -> Any:
    """Copies an image or a transform of the `itk` wheel into this module.

    Args:
        source: A 2-D or 3-D image, or a transform.

    Returns:
        The copy, as `from_sitk` makes it. An image's copy is of its buffered region.

    Raises:
        TypeError: If this module has no class for it.

    Example:
        >>> import itk as wheel  # doctest: +SKIP
        >>> from brainwarp import itk
        >>> image = itk.from_itk(wheel.imread("t1.nii.gz"))  # doctest: +SKIP
    """
    wheel = import_module("itk")
    if _is_itk_image(source):
        return _copy_image(source, np.asarray(wheel.array_view_from_image(source)), _this_package())
    source = wheel.down_cast(source)
    dimension = source.GetInputSpaceDimension()
    return _copy_transform(source, source.GetNameOfClass(), dimension, _this_package(), copy_part=from_itk)


def to_itk(source: _Image | _Transform) -> Any:
    """Copies an image or a transform of this module into the `itk` wheel.

    Args:
        source: An image or a transform.

    Returns:
        An image at the same place in LPS mm, or a transform that maps points alike. Unless the wheel has BrainWarp's
        classes, a `DiffeomorphicFieldTransform` becomes a `DisplacementFieldTransform`.

    Raises:
        ImportError: If the wheel is not installed.
        TypeError: If the wheel has no class for the transform. Sample that with `ToDisplacementFieldTransform` first.

    Example:
        >>> from brainwarp import itk
        >>> image = itk.to_itk(itk.imread("t1.nii.gz"))  # doctest: +SKIP
    """
    wheel = import_module("itk")
    if _is_itk_image(source):
        return _copy_image(source, source._as_array(), wheel)
    return _copy_transform(source, source.GetNameOfClass(), source.GetInputSpaceDimension(), wheel, copy_part=to_itk)


def to_sitk(source: _Image | _Transform) -> Any:
    """Copies an image or a transform of this module into SimpleITK.

    Args:
        source: An image, or a transform that is linear, a displacement field, one of ITK's own, or a composite of
            those.

    Returns:
        An image at the same place in LPS mm, or a transform that maps points alike.

    Raises:
        TypeError: If SimpleITK has no class for the transform. Sample that with `ToDisplacementFieldTransform` first.

    Example:
        >>> from brainwarp import itk
        >>> itk.to_sitk(itk.image_from_array(np.zeros((2, 3)))).GetSize()
        (3, 2)
    """
    return _image_to_sitk(source) if _is_itk_image(source) else _transform_to_sitk(source)


def _this_package() -> ModuleType:
    return sys.modules[__package__]


def _is_itk_image(source: object) -> bool:
    """Whether it is an image of the wheel or of this package. SimpleITK's have no regions."""
    return hasattr(source, "GetBufferedRegion")


def _is_field(transform: object) -> bool:
    return hasattr(transform, "GetDisplacementField")


def _copy_image(source: _Image, values: Array, target: ModuleType) -> _Image:
    dimension = len(source.GetSpacing())
    image = _vector_image(values, target) if values.ndim > dimension else target.image_from_array(values)
    if _is_itk_image(source):  # its first voxel need not have the index 0
        origin = source.TransformIndexToPhysicalPoint(source.GetBufferedRegion().GetIndex())
    else:
        origin = source.GetOrigin()
    direction = np.asarray(source.GetDirection()).reshape(dimension, dimension)
    image.SetOrigin(tuple(origin))
    image.SetSpacing(tuple(source.GetSpacing()))
    image.SetDirection(target.matrix_from_array(direction))
    return image


def _vector_image(values: Array, target: ModuleType) -> _Image:
    """The wheel's `image_from_array` cannot copy vectors of doubles."""
    dimension = values.ndim - 1
    image = target.Image[target.Vector[target.D, dimension], dimension].New()
    image.SetRegions(values.shape[:dimension][::-1])
    image.Allocate()
    target.array_view_from_image(image)[...] = values
    return image


def _copy_transform(
    source: _Transform, class_name: str, dimension: int, target: ModuleType, copy_part: Callable[[Any], Any]
) -> _Transform:
    """`copy_part` copies the transforms in a composite, and the image in a field."""
    if class_name == "CompositeTransform":
        composite = target.CompositeTransform[target.D, dimension].New()
        for index in range(source.GetNumberOfTransforms()):
            composite.AddTransform(copy_part(source.GetNthTransform(index)))
        return composite

    if _is_field(source):
        keeps_class = class_name == "DiffeomorphicFieldTransform" and hasattr(target, class_name)
        template = target.DiffeomorphicFieldTransform if keeps_class else target.DisplacementFieldTransform
        return template[target.D, dimension].New(DisplacementField=copy_part(source.GetDisplacementField()))

    if class_name in _KEPT_LINEAR or not source.IsLinear():
        copy = _new_transform(class_name, dimension, target)
        parameters = source.GetParameters()
        fixed_parameters = source.GetFixedParameters()
    else:
        copy = _new_transform("AffineTransform", dimension, target)
        parameters = _affine_parameters(source, dimension)
        fixed_parameters = [0.0] * dimension
    copy.SetFixedParameters(_parameter_array(fixed_parameters, target))
    copy.SetParameters(_parameter_array(parameters, target))
    return copy


def _new_transform(class_name: str, dimension: int, target: ModuleType) -> _Transform:
    if not hasattr(target, class_name):
        raise TypeError(f"{target.__name__} has no {class_name}. Convert it with ToDisplacementFieldTransform first.")
    template = getattr(target, class_name)
    if class_name in _OF_ONE_DIMENSION:
        return template[target.D].New()
    if class_name == "BSplineTransform":
        return template[target.D, dimension, _SPLINE_ORDER].New()
    return template[target.D, dimension].New()


def _floats(values: Iterable[float]) -> list[float]:
    return [float(value) for value in values]


def _parameter_array(values: Iterable[float], target: ModuleType) -> object:
    floats = _floats(values)
    array = target.OptimizerParameters[target.D](len(floats))
    for index, value in enumerate(floats):
        array.SetElement(index, value)
    return array


def _affine_parameters(transform: _Transform, dimension: int) -> list[float]:
    """Those of the affine map about the origin that equals a linear transform: its matrix's rows, then its offset."""
    offset = np.array(tuple(transform.TransformPoint([0.0] * dimension)))
    unit_points = np.eye(dimension).tolist()
    columns = np.array([tuple(transform.TransformPoint(point)) for point in unit_points]) - offset
    return _floats([*columns.T.ravel(), *offset])


def _image_to_sitk(source: _Image) -> _Image:
    import SimpleITK as sitk

    values = source._as_array()
    image = sitk.GetImageFromArray(values, isVector=values.ndim > source.GetImageDimension())
    image.SetOrigin(tuple(source.GetOrigin()))
    image.SetSpacing(tuple(source.GetSpacing()))
    image.SetDirection(np.ravel(source.GetDirection()).tolist())
    return image


def _transform_to_sitk(source: _Transform) -> _Transform:
    import SimpleITK as sitk

    class_name = source.GetNameOfClass()
    dimension = source.GetInputSpaceDimension()
    if class_name == "CompositeTransform":
        parts = [_transform_to_sitk(source.GetNthTransform(index)) for index in range(source.GetNumberOfTransforms())]
        return sitk.CompositeTransform(parts) if parts else sitk.CompositeTransform(dimension)

    if _is_field(source):
        return sitk.DisplacementFieldTransform(_image_to_sitk(source.GetDisplacementField()))

    if hasattr(sitk, class_name):
        same_class = getattr(sitk, class_name)
        copy = same_class() if class_name in _OF_ONE_DIMENSION else same_class(dimension)
        copy.SetFixedParameters(_floats(source.GetFixedParameters()))
        copy.SetParameters(_floats(source.GetParameters()))
        return copy

    if source.IsLinear():
        affine = sitk.AffineTransform(dimension)
        affine.SetParameters(_affine_parameters(source, dimension))
        return affine
    raise TypeError(f"SimpleITK has no {class_name}. Convert it with ToDisplacementFieldTransform first.")
