"""Images and transforms to and from SimpleITK and the `itk` wheel. They cross by value, never by pointer:
those libraries have an ITK of their own, with another layout."""

import sys
from importlib import import_module
from types import ModuleType
from typing import Any

import numpy as np

_OF_ONE_DIMENSION = ("Euler2D", "Euler3D", "Similarity2D", "Similarity3D", "VersorRigid3D")


def _ours() -> ModuleType:
    return sys.modules[__package__]


def _copy_geometry(source: Any, target: Any, matrix_of: Any) -> Any:
    n = len(source.GetSpacing())
    target.SetOrigin(tuple(source.GetOrigin()))
    target.SetSpacing(tuple(source.GetSpacing()))
    target.SetDirection(matrix_of(np.asarray(source.GetDirection()).reshape(n, n)))
    return target


def _image(source: Any, values: Any, itk: ModuleType) -> Any:
    n = len(source.GetSpacing())
    image = _field(values, itk) if values.ndim > n else itk.image_from_array(values)
    if hasattr(source, "GetBufferedRegion"):  # its first voxel need not have the index 0
        first = source.TransformIndexToPhysicalPoint(source.GetBufferedRegion().GetIndex())
        _copy_geometry(source, image, itk.matrix_from_array).SetOrigin(tuple(first))
        return image
    return _copy_geometry(source, image, itk.matrix_from_array)


def _field(values: Any, itk: ModuleType) -> Any:
    """The wheel's `image_from_array` cannot copy vectors of doubles."""
    n = values.ndim - 1
    image = itk.Image[itk.Vector[itk.D, n], n].New()
    image.SetRegions(values.shape[-2::-1])
    image.Allocate()
    itk.array_view_from_image(image)[...] = values
    return image


def _matrix_of(transform: Any, n: int) -> tuple[list[float], list[float]]:
    """The parameters of the affine map about the origin that equals a linear transform, and that origin."""
    mapped = np.array([tuple(transform.TransformPoint(point)) for point in np.eye(n + 1, n).tolist()])
    return [*(mapped[:-1] - mapped[-1]).T.ravel(), *mapped[-1]], [0.0] * n


def _filled(target: Any, parameters: Any, fixed: Any, array_of: Any) -> Any:
    target.SetFixedParameters(array_of([float(value) for value in fixed]))
    target.SetParameters(array_of([float(value) for value in parameters]))
    return target


def _transform(source: Any, kind: str, n: int, itk: ModuleType, convert: Any) -> Any:
    """Into `brainwarp.itk` or the wheel; `convert` serves for its parts."""

    def array_of(values: list[float]) -> Any:
        array = itk.OptimizerParameters[itk.D](len(values))
        for index, value in enumerate(values):
            array.SetElement(index, value)
        return array

    if kind == "CompositeTransform":
        composite = itk.CompositeTransform[itk.D, n].New()
        for index in range(source.GetNumberOfTransforms()):
            composite.AddTransform(convert(source.GetNthTransform(index)))
        return composite
    if hasattr(source, "GetDisplacementField"):
        template = (
            getattr(itk, kind)
            if kind == "DiffeomorphicFieldTransform" and hasattr(itk, kind)
            else itk.DisplacementFieldTransform
        )
        return template[itk.D, n].New(DisplacementField=convert(source.GetDisplacementField()))
    arguments = (
        itk.D
        if kind.removesuffix("Transform") in _OF_ONE_DIMENSION
        else (itk.D, n, 3)
        if kind == "BSplineTransform"
        else (itk.D, n)
    )
    if kind in ("AffineTransform", "TranslationTransform") or arguments is itk.D or not source.IsLinear():
        if not hasattr(itk, kind):
            raise TypeError(f"{itk.__name__} has no {kind}. Convert it with ToDisplacementFieldTransform first.")
        return _filled(
            getattr(itk, kind)[arguments].New(), source.GetParameters(), source.GetFixedParameters(), array_of
        )
    return _filled(itk.AffineTransform[itk.D, n].New(), *_matrix_of(source, n), array_of)


def from_sitk(source: Any) -> Any:
    """A copy of a SimpleITK image or transform."""
    import SimpleITK as sitk

    if isinstance(source, sitk.Image):
        return _image(source, sitk.GetArrayViewFromImage(source), _ours())
    source = source.Downcast()
    return _transform(source, source.GetName(), source.GetDimension(), _ours(), from_sitk)


def from_itk(source: Any) -> Any:
    """A copy of an image or transform of the `itk` wheel."""
    wheel = import_module("itk")
    if hasattr(source, "GetBufferedRegion"):
        return _image(source, np.asarray(wheel.array_view_from_image(source)), _ours())
    source = wheel.down_cast(source)
    return _transform(source, source.GetNameOfClass(), source.GetInputSpaceDimension(), _ours(), from_itk)


def to_itk(source: Any) -> Any:
    """A copy of an image or transform, for the `itk` wheel."""
    if hasattr(source, "GetBufferedRegion"):
        return _image(source, source._as_array(), import_module("itk"))
    return _transform(source, source.GetNameOfClass(), source.GetInputSpaceDimension(), import_module("itk"), to_itk)


def to_sitk(source: Any) -> Any:
    """A copy of an image or a stock transform, for SimpleITK."""
    import SimpleITK as sitk

    if hasattr(source, "GetBufferedRegion"):
        values = source._as_array()
        image = sitk.GetImageFromArray(values, isVector=values.ndim > source.GetImageDimension())
        return _copy_geometry(source, image, lambda matrix: matrix.ravel().tolist())
    kind, n = source.GetNameOfClass(), source.GetInputSpaceDimension()
    if kind == "CompositeTransform":
        parts = [to_sitk(source.GetNthTransform(index)) for index in range(source.GetNumberOfTransforms())]
        return sitk.CompositeTransform(parts or n)
    if hasattr(source, "GetDisplacementField"):
        return sitk.DisplacementFieldTransform(to_sitk(source.GetDisplacementField()))
    if hasattr(sitk, kind):
        target = getattr(sitk, kind)(*([] if kind.removesuffix("Transform") in _OF_ONE_DIMENSION else [n]))
        return _filled(target, source.GetParameters(), source.GetFixedParameters(), list)
    if source.IsLinear():
        return _filled(sitk.AffineTransform(n), *_matrix_of(source, n), list)
    raise TypeError(f"SimpleITK has no {kind}. Convert it with ToDisplacementFieldTransform first.")
