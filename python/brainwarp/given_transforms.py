"""Whatever a user gives as a transform."""

import os
from pathlib import Path
from typing import Any

import numpy as np
import SimpleITK as sitk

from . import _core, engine, itk
from .errors import InputError
from .geometry import Grid, Volume
from .io import itk_transforms
from .transform import Transform


def _itk_to_sitk(transform: Any, role: str, grid: Grid | None) -> Any:
    """From `brainwarp.itk` or the `itk` wheel. SimpleITK lacks our bases, so they are sampled on the grid."""
    try:
        ours = transform if type(transform).__module__ == _core.__name__ else itk.from_itk(transform)
        if ours.GetNameOfClass() == "CompositeTransform" and not ours.IsLinear():
            return sitk.CompositeTransform(
                [_itk_to_sitk(ours.GetNthTransform(n), role, grid) for n in range(ours.GetNumberOfTransforms())]
            )
        if grid is not None and hasattr(ours, "ToDisplacementFieldTransform"):
            ours = ours.ToDisplacementFieldTransform(engine.domain_of(grid))
        return itk.to_sitk(ours)
    except TypeError as error:
        raise InputError(f"{role} cannot be used: {error}") from error


def as_transform(given: Any, role: str, grid: Grid | None) -> Transform:
    """`role` names it in messages. What is neither linear nor a field is sampled on the grid."""
    if isinstance(given, str | os.PathLike):
        given = itk_transforms.read(Path(given))
    elif isinstance(given, sitk.Image):
        given = itk_transforms.of_field(given, role)
    elif hasattr(given, "GetInputSpaceDimension"):
        given = _itk_to_sitk(given, role, grid)
    if not isinstance(given, Transform | sitk.Transform):
        raise InputError(f"{role} is a {type(given).__name__}. Give a transform, or an ITK transform file.")
    dimension = given.dimension if isinstance(given, Transform) else given.GetDimension()
    if grid is not None and dimension != grid.dimension:
        raise InputError(f"{role} is {dimension}-D, but the images are {grid.dimension}-D. Give a transform like them.")
    transform = given if isinstance(given, Transform) else Transform(itk_transforms.from_sitk(given, grid))
    for step in transform._steps:
        if not np.isfinite(step.values if isinstance(step, Volume) else step).all():
            raise InputError(f"{role} holds values that are not finite. Check how it was made.")
        if isinstance(step, np.ndarray) and np.linalg.cond(step[:-1, :-1]) > 1e6:
            raise InputError(f"{role} flattens space, so it has no inverse. Check its matrix.")
    return transform
