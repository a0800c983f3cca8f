"""Stock ITK transforms: their files, and the objects of SimpleITK, the `itk` wheel and `brainwarp.itk`.

Here a transform is a list of steps in the order that they act, which is the reverse of ITK's composites. A step
is a homogeneous matrix, or a volume of displacements in LPS mm.
"""

import os
from collections.abc import Sequence
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np
import SimpleITK as sitk

from ..errors import InputError, cause_of
from ..geometry import Array, Grid, Volume, homogeneous
from . import itk_images

Step = Array | Volume


def to_sitk(steps: Sequence[Step]) -> Any:
    parts = []
    for step in reversed(steps):
        if isinstance(step, Volume):
            parts.append(sitk.DisplacementFieldTransform(itk_images.to_sitk(Volume(step.values.astype(float), step.grid))))
        else:
            parts.append(sitk.AffineTransform(step[:-1, :-1].ravel().tolist(), step[:-1, -1].tolist()))
    return parts[0] if len(parts) == 1 else sitk.CompositeTransform(parts)


def to_itk(steps: Sequence[Step], itk: ModuleType) -> Any:
    parts = []
    for step in reversed(steps):
        if isinstance(step, Volume):
            part = itk.DisplacementFieldTransform[itk.D, step.grid.dimension].New()
            part.SetDisplacementField(itk_images.to_itk(step, itk))
        else:
            part = itk.AffineTransform[itk.D, len(step) - 1].New()
            part.SetMatrix(itk.matrix_from_array(np.ascontiguousarray(step[:-1, :-1])))
            part.SetTranslation(step[:-1, -1].tolist())
        parts.append(part)
    if len(parts) == 1:
        return parts[0]
    composite = itk.CompositeTransform[itk.D, parts[0].GetInputSpaceDimension()].New()
    for part in parts:
        composite.AddTransform(part)
    return composite


def _matrix_of(transform: Any, dimension: int) -> Array:
    mapped = np.array([tuple(transform.TransformPoint(p)) for p in np.eye(dimension + 1, dimension).tolist()])
    return homogeneous((mapped[:-1] - mapped[-1]).T, mapped[-1])


def from_sitk(transform: Any, grid: Grid | None = None) -> list[Step]:
    """A part that is neither linear nor a field (a B-spline, say) needs a grid, on which the whole is then sampled."""
    transform = transform.Downcast()
    if transform.IsLinear():
        return [_matrix_of(transform, transform.GetDimension())]
    if isinstance(transform, sitk.DisplacementFieldTransform):
        field = transform.GetDisplacementField()
        return [Volume(sitk.GetArrayViewFromImage(field).astype(np.float32), itk_images.grid_of(field))]
    if isinstance(transform, sitk.CompositeTransform):
        transform.FlattenTransform()
        parts = [transform.GetNthTransform(n).Downcast() for n in reversed(range(transform.GetNumberOfTransforms()))]
        if all(part.IsLinear() or isinstance(part, sitk.DisplacementFieldTransform) for part in parts):
            return [step for part in parts for step in from_sitk(part)]
    if grid is None:
        raise InputError(f"A {transform.GetName()} cannot be used here. Convert it to a displacement field.")
    geometry = grid.size, grid.origin.tolist(), grid.spacing.tolist(), grid.direction.ravel().tolist()
    field = sitk.TransformToDisplacementField(transform, sitk.sitkVectorFloat32, *geometry)
    return [Volume(sitk.GetArrayFromImage(field), grid)]


def itk_to_sitk(transform: Any) -> Any:
    """By value, from the `itk` wheel or `brainwarp.itk`."""
    if not type(transform).__module__.startswith("brainwarp"):
        transform = import_module("itk").down_cast(transform)
    dimension, kind = transform.GetInputSpaceDimension(), transform.GetNameOfClass()
    if transform.IsLinear():
        return to_sitk([_matrix_of(transform, dimension)])
    if kind == "CompositeTransform":
        return sitk.CompositeTransform([itk_to_sitk(transform.GetNthTransform(n)) for n in range(transform.GetNumberOfTransforms())])
    if hasattr(transform, "GetDisplacementField"):
        field = transform.GetDisplacementField()
        library = import_module("brainwarp.itk" if hasattr(field, "_as_array") else "itk")
        return to_sitk([Volume(library.array_view_from_image(field), itk_images.grid_of(field))])
    if kind == "BSplineTransform":
        spline = sitk.BSplineTransform(dimension)
        spline.SetFixedParameters(list(transform.GetFixedParameters()))
        spline.SetParameters(list(transform.GetParameters()))
        return spline
    raise InputError(f"A {kind} has no counterpart in SimpleITK. Convert it to a displacement field first.")


def read(path: Path) -> Any:
    """A SimpleITK transform."""
    if not path.is_file():
        raise InputError(f"{path}: there is no such file. Check the path.")
    try:
        return sitk.ReadTransform(os.fspath(path))
    except RuntimeError as error:
        raise InputError(f"{path}: cannot be read as an ITK transform ({cause_of(error)}). Give a whole .h5, .tfm or .mat file.") from error


def write(steps: Sequence[Step], path: Path) -> None:
    sitk.WriteTransform(to_sitk(steps), os.fspath(path))
