"""Maps between the spaces of two images."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import SimpleITK as sitk
from numpy.typing import ArrayLike

from . import _core, engine, itk
from .errors import InputError
from .geometry import Array, Grid, Volume, moved
from .io import itk_images, itk_transforms
from .io.itk_transforms import Step


class Transform:
    """A map of points in LPS mm, made of affine maps and displacement fields. Registrations return these."""

    def __init__(self, steps: Iterable[Step]) -> None:
        self._steps = tuple(steps)  # in the order that they act

    @property
    def dimension(self) -> int:
        first = self._steps[0]
        return first.grid.dimension if isinstance(first, Volume) else len(first) - 1

    def __call__(self, points: ArrayLike) -> Array:
        """Maps one point, or an N × D array of them."""
        return carry(self, points, backwards=False)

    def to_sitk(self) -> Any:
        """A copy, as a SimpleITK `AffineTransform`, or a `CompositeTransform` of those and displacement fields."""
        return itk_transforms.to_sitk(self._steps)

    def to_itk(self) -> Any:
        """A copy, in the same stock types of the `itk` wheel."""
        return itk.to_itk(itk.from_sitk(self.to_sitk()))

    def __repr__(self) -> str:
        kinds = ("field" if isinstance(step, Volume) else "affine" for step in self._steps)
        return f"<Transform {self.dimension}-D: {', then '.join(kinds)}>"


def carry(transform: Transform, points: ArrayLike, backwards: bool) -> Array:
    """Backwards, a field is inverted at each point by Newton's method, which beats any sampled inverse."""
    try:
        given = np.asarray(points, float)
    except (TypeError, ValueError) as error:
        raise InputError(f"The points are not numbers ({error}). Give an N × {transform.dimension} array.") from error
    if given.ndim not in (1, 2) or given.shape[-1] != transform.dimension:
        raise InputError(f"The points have the shape {given.shape}. Give an N × {transform.dimension} array in LPS mm.")
    result = np.atleast_2d(given)
    for step in transform._steps[:: -1 if backwards else 1]:
        if isinstance(step, Volume):
            result = _core.carry_points(step.values, step.grid.index_to_lps, result, backwards)
        else:
            result = moved(np.linalg.inv(step) if backwards else step, result)
    return result.reshape(given.shape)


def chained(*transforms: Transform) -> Transform:
    """The first acts first. Neighbouring affine maps become one."""
    steps: list[Step] = []
    for step in (step for transform in transforms for step in transform._steps):
        if steps and isinstance(step, np.ndarray) and isinstance(last := steps[-1], np.ndarray):
            steps[-1] = step @ last
        else:
            steps.append(step)
    return Transform(steps)


def inverted(transform: Transform) -> Transform:
    """Each field is inverted on its own grid."""
    return Transform(
        engine.field_of(engine.warp_of(step).GetInverseTransform()) if isinstance(step, Volume) else np.linalg.inv(step)
        for step in reversed(transform._steps)
    )


def as_matrix(transform: Transform) -> Array | None:
    steps = chained(transform)._steps
    return steps[0] if len(steps) == 1 and isinstance(steps[0], np.ndarray) else None


def jacobians(transform: Transform, points: Array, step_mm: float) -> Array:
    """Determinants by central differences."""
    columns = [
        transform(points + offset) - transform(points - offset) for offset in step_mm * np.eye(transform.dimension)
    ]
    return np.asarray(np.linalg.det(np.stack(columns, axis=-1) / (2 * step_mm)))


def jacobian_map(transform: Transform, grid: Grid) -> Volume:
    """Determinants by central differences between the grid's voxels, a slab at a time."""
    n, result = grid.dimension, np.empty(grid.shape, np.float32)
    rows = max(2_000_000 * len(result) // result.size, 1)
    for first in range(0, len(result), rows):
        low, high = max(first - 1, 0), min(first + rows + 1, len(result))
        indices = np.indices((high - low, *grid.shape[1:]))[::-1].reshape(n, -1).T + low * np.eye(n)[-1]
        mapped = transform(grid.points(indices)).T.reshape(n, high - low, *grid.shape[1:])
        a, b, *c = np.gradient(mapped, axis=tuple(range(n, 0, -1)))
        determinants = (np.cross(a, b, axis=0) * c[0]).sum(axis=0) if c else a[0] * b[1] - a[1] * b[0]
        result[first : first + rows] = determinants[first - low :][:rows] / np.linalg.det(grid.index_to_lps)
    return Volume(result, grid)


def pulled(volume: Volume, transform: Transform, grid: Grid, labels: bool = False) -> Volume:
    """The volume at the places that the transform takes the grid's voxels to, and 0 outside it."""
    values = (
        volume.values if labels or volume.values.dtype == np.float64 else volume.values.astype(np.float32, copy=False)
    )
    resampled = sitk.Resample(
        itk_images.to_sitk(Volume(values, volume.grid)),
        grid.size,
        transform.to_sitk(),
        sitk.sitkNearestNeighbor if labels else sitk.sitkLinear,
        grid.origin.tolist(),
        grid.spacing.tolist(),
        grid.direction.ravel().tolist(),
    )
    return Volume(sitk.GetArrayFromImage(resampled), grid)
