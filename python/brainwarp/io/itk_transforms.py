"""Stock ITK transforms: their files, and SimpleITK's objects.

Here a transform is a list of steps in the order that they act, which is the reverse of ITK's composites. A step
is a homogeneous matrix, or a volume of displacements in LPS mm.
"""

import os
from collections.abc import Sequence
from pathlib import Path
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
            parts.append(
                sitk.DisplacementFieldTransform(itk_images.to_sitk(Volume(step.values.astype(float), step.grid)))
            )
        else:
            parts.append(sitk.AffineTransform(step[:-1, :-1].ravel().tolist(), step[:-1, -1].tolist()))
    return parts[0] if len(parts) == 1 else sitk.CompositeTransform(parts)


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


def of_field(field: Any, name: str) -> Any:
    """From a SimpleITK image of displacements in LPS mm."""
    if field.GetNumberOfComponentsPerPixel() != field.GetDimension():
        raise InputError(f"{name}: is not a displacement field. Give one vector a voxel, as ITK writes it.")
    return sitk.DisplacementFieldTransform(sitk.Cast(field, sitk.sitkVectorFloat64))


def read(path: Path) -> Any:
    """A SimpleITK transform."""
    if not path.is_file():
        raise InputError(f"{path}: there is no such file. Check the path.")
    try:
        if path.name.lower().endswith((".nii", ".nii.gz", ".nrrd", ".mha", ".mhd")):
            return of_field(sitk.ReadImage(os.fspath(path)), str(path))
        return sitk.ReadTransform(os.fspath(path))
    except RuntimeError as error:
        raise InputError(
            f"{path}: cannot be read as an ITK transform ({cause_of(error)}). Give a whole .h5, .tfm, .mat or field."
        ) from error


def write(steps: Sequence[Step], path: Path) -> None:
    sitk.WriteTransform(to_sitk(steps), os.fspath(path))
