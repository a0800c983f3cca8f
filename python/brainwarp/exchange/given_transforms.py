"""Whatever a user gives as a transform."""

import os
from collections.abc import Sequence
from functools import reduce
from operator import matmul
from typing import Any, TypeAlias

import numpy as np
import SimpleITK as sitk

from .. import _core, itk
from .._support.errors import InputError
from .._support.geometry import Grid, Volume
from ..io import transforms
from ..io.paths import PathName
from ..io.transforms import ants
from ..io.transforms import itk as itk_transforms
from ..io.transforms.steps import Spaces, Step
from ..itk import bridge
from ..itk.protocols import Transform as ItkTransform
from ..result import Result, load
from ..transform.spaces import TransformWithSpaces
from ..transform.transform import Transform, chained

OneTransform: TypeAlias = Transform | Result | PathName | sitk.Transform | sitk.Image | ItkTransform

TransformLike: TypeAlias = OneTransform | Sequence[OneTransform]
"""What users may pass as a map from fixed to moving points: a `Transform`, a result or its folder, another tool's file,
a transform or field of SimpleITK or ITK, or a list of those in the order that an image passes through them."""


def _itk_to_sitk(transform: Any, role: str, grid: Grid | None) -> Any:
    """From `brainwarp.itk` or the `itk` wheel. SimpleITK lacks our bases, so they are sampled on the grid."""
    try:
        ours = transform if type(transform).__module__ == _core.__name__ else itk.from_itk(transform)
        if ours.GetNameOfClass() == "CompositeTransform" and not ours.IsLinear():
            return sitk.CompositeTransform(
                [_itk_to_sitk(ours.GetNthTransform(n), role, grid) for n in range(ours.GetNumberOfTransforms())]
            )
        if grid is not None and hasattr(ours, "ToDisplacementFieldTransform"):
            ours = ours.ToDisplacementFieldTransform(bridge.domain_of(grid))
        return itk.to_sitk(ours)
    except TypeError as error:
        raise InputError(f"{role} cannot be used: {error}") from error


def _steps_of(given: Any, role: str, spaces: Spaces, form: str | None) -> Sequence[Step]:
    if isinstance(given, Transform):
        return given._steps
    if isinstance(given, str | os.PathLike):
        return transforms.read(given, form, spaces)
    if isinstance(given, sitk.Image):
        return [itk_transforms.from_field(given, role)]
    if hasattr(given, "GetInputSpaceDimension"):
        given = _itk_to_sitk(given, role, spaces.fixed)
    if not isinstance(given, sitk.Transform):
        raise InputError(f"{role} is a {type(given).__name__}. Give a transform, a result or the path of one.")
    _require_dimension(given.GetDimension(), role, spaces)
    return itk_transforms.from_sitk(given, spaces.fixed)


def _require_dimension(dimension: int, role: str, spaces: Spaces) -> None:
    if dimension not in (2, 3):
        raise InputError(f"{role} is {dimension}-D. Give a 2-D or 3-D transform.")
    for grid in (spaces.fixed, spaces.moving):
        if grid is not None and grid.dimension != dimension:
            raise InputError(f"{role} is {dimension}-D, but the images are {grid.dimension}-D. Give one like them.")


def _one_link(given: Any, role: str, spaces: Spaces, form: str | None) -> TransformWithSpaces:
    if isinstance(given, str | os.PathLike):
        role = os.fsdecode(given)
        given = load(given) if os.path.isdir(given) and not ants.files_of(role) else given  # noqa: PTH112 (never raises)
    if isinstance(given, Result | TransformWithSpaces):
        link = given._with_spaces if isinstance(given, Result) else given
        _require_dimension(link.forward.dimension, role, spaces)
        return link
    steps = _steps_of(given, role, spaces, form)
    if not steps:
        raise InputError(f"{role} is empty. Check how it was made.")
    for step in steps:
        if not np.isfinite(step.values if isinstance(step, Volume) else step).all():
            raise InputError(f"{role} holds values that are not finite. Check how it was made.")
        matrix = step.grid.index_to_lps if isinstance(step, Volume) else step
        if not np.isfinite(matrix).all() or np.linalg.cond(matrix[:-1, :-1]) > 1e6:
            raise InputError(f"{role} flattens space, so it has no inverse. Check its matrix.")
        _require_dimension(len(matrix) - 1, role, spaces)
    return TransformWithSpaces(Transform(steps), None, Spaces(steps[0].grid if isinstance(steps[0], Volume) else None))


def as_transform_with_spaces(given: Any, role: str, spaces: Spaces, form: str | None = None) -> TransformWithSpaces:
    """One transform, or a list in the order that an image passes through them. `role` names it in messages, and the
    spaces are those at the two ends, where the user gave them."""
    parts = list(given) if isinstance(given, list | tuple) else [given]
    if not parts:
        raise InputError(f"{role} is an empty list. Give at least one transform.")
    links: list[TransformWithSpaces] = []
    for number, part in enumerate(parts, 1):
        # One link's fixed image is the next one's moving image.
        ends = Spaces(
            spaces.fixed if number == len(parts) else None, links[-1].spaces.fixed if links else spaces.moving
        )
        links.append(_one_link(part, role, ends, form))
    inverses = [link.inverse for link in links if link.inverse is not None]
    return TransformWithSpaces(
        reduce(matmul, (link.forward for link in links)),
        chained(*inverses) if len(inverses) == len(links) else None,
        Spaces(spaces.fixed or links[-1].spaces.fixed, spaces.moving or links[0].spaces.moving),
        tuple(warning for link in links for warning in link.warnings),
    )
