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

_FLAT_CONDITION = 1e6  # a matrix that stretches one way this much more than another is singular in single precision


def as_transform_with_spaces(
    given: TransformLike | TransformWithSpaces, role: str, spaces: Spaces, form: str | None = None
) -> TransformWithSpaces:
    """Reads and checks one transform, or a list of them in the order that an image passes through them.

    Args:
        given: What the user gave.
        role: Names it in messages, unless it is a file.
        spaces: The grids at the two ends of the whole chain, where the user gave them. They outrank its own.
        form: The format of a file that does not say what it is.
    """
    sources = list(given) if isinstance(given, list | tuple) else [given]
    if not sources:
        raise InputError(f"{role} is an empty list. Give at least one transform.")

    chain: list[TransformWithSpaces] = []
    moving_grid = spaces.moving
    for number, source in enumerate(sources, start=1):
        fixed_grid = spaces.fixed if number == len(sources) else None
        part = _one_transform(source, role, Spaces(fixed_grid, moving_grid), form)
        chain.append(part)
        moving_grid = part.spaces.fixed  # one part's fixed image is the next one's moving image
    return _joined(chain, spaces)


def _joined(chain: list[TransformWithSpaces], spaces: Spaces) -> TransformWithSpaces:
    """The whole has an inverse only if each part came with one."""
    inverses = [part.inverse for part in chain if part.inverse is not None]
    return TransformWithSpaces(
        forward=reduce(matmul, (part.forward for part in chain)),
        inverse=chained(*inverses) if len(inverses) == len(chain) else None,
        spaces=Spaces(fixed=spaces.fixed or chain[-1].spaces.fixed, moving=spaces.moving or chain[0].spaces.moving),
        warnings=tuple(warning for part in chain for warning in part.warnings),
    )


def _one_transform(given: object, role: str, spaces: Spaces, form: str | None) -> TransformWithSpaces:
    if isinstance(given, str | os.PathLike):
        role = os.fsdecode(given)
        if _is_result_folder(role):
            given = load(given)
    if isinstance(given, Result):
        given = given._with_spaces
    if isinstance(given, TransformWithSpaces):
        _require_dimension(given.forward.dimension, role, spaces)
        return given

    steps = _steps_of(given, role, spaces, form)
    if not steps:
        raise InputError(f"{role} is empty. Check how it was made.")
    for step in steps:
        _require_usable(step, role, spaces)
    # A field that acts first lies in the fixed space.
    own_grid = steps[0].grid if isinstance(steps[0], Volume) else None
    return TransformWithSpaces(Transform(steps), inverse=None, spaces=Spaces(fixed=own_grid))


def _is_result_folder(name: str) -> bool:
    """A folder's name may also be the prefix of ANTs' files, and then it means those."""
    return os.path.isdir(name) and not ants.files_of(name)  # noqa: PTH112 (Path.is_dir raises on too long a name)


def _steps_of(given: object, role: str, spaces: Spaces, form: str | None) -> Sequence[Step]:
    if isinstance(given, Transform):
        return given._steps
    if isinstance(given, str | os.PathLike):
        return transforms.read(given, form, spaces)
    if isinstance(given, sitk.Image):
        return [itk_transforms.from_field(given, role)]
    if hasattr(given, "GetInputSpaceDimension"):  # ITK's, told so without importing the `itk` wheel, which is slow
        given = _itk_to_sitk(given, role, spaces.fixed)
    if not isinstance(given, sitk.Transform):
        raise InputError(f"{role} is a {type(given).__name__}. Give a transform, a result or the path of one.")
    _require_dimension(given.GetDimension(), role, spaces)
    return itk_transforms.from_sitk(given, spaces.fixed)


def _itk_to_sitk(transform: Any, role: str, fixed_grid: Grid | None) -> sitk.Transform:
    """From `brainwarp.itk` or the `itk` wheel. SimpleITK lacks our bases, so they are sampled on the grid."""
    try:
        if type(transform).__module__ != _core.__name__:
            transform = itk.from_itk(transform)
        if transform.GetNameOfClass() == "CompositeTransform" and not transform.IsLinear():
            parts = (transform.GetNthTransform(n) for n in range(transform.GetNumberOfTransforms()))
            return sitk.CompositeTransform([_itk_to_sitk(part, role, fixed_grid) for part in parts])
        if fixed_grid is not None and hasattr(transform, "ToDisplacementFieldTransform"):
            transform = transform.ToDisplacementFieldTransform(bridge.domain_of(fixed_grid))
        return itk.to_sitk(transform)
    except TypeError as error:
        raise InputError(f"{role} cannot be used: {error}") from error


def _require_usable(step: Step, role: str, spaces: Spaces) -> None:
    values = step.values if isinstance(step, Volume) else step
    matrix = step.grid.index_to_lps if isinstance(step, Volume) else step
    if not np.isfinite(values).all():
        raise InputError(f"{role} holds values that are not finite. Check how it was made.")
    if not np.isfinite(matrix).all() or np.linalg.cond(matrix[:-1, :-1]) > _FLAT_CONDITION:
        raise InputError(f"{role} flattens space, so it has no inverse. Check its matrix.")
    _require_dimension(len(matrix) - 1, role, spaces)


def _require_dimension(dimension: int, role: str, spaces: Spaces) -> None:
    if dimension not in (2, 3):
        raise InputError(f"{role} is {dimension}-D. Give a 2-D or 3-D transform.")
    for grid in (spaces.fixed, spaces.moving):
        if grid is not None and grid.dimension != dimension:
            raise InputError(f"{role} is {dimension}-D, but the images are {grid.dimension}-D. Give one like them.")
