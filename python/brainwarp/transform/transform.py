"""Maps between the spaces of two images."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _core, itk
from .._support.errors import InputError
from .._support.geometry import Array, Volume, apply_affine
from ..io.transforms import itk as itk_transforms
from ..io.transforms.steps import Step, split_affine
from ..itk import bridge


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
        return map_points(self, points, backwards=False)

    def __matmul__(self, inner: "Transform") -> "Transform":
        """`(a @ b)(x)` is `a(b(x))`, as for matrices. So an image passes through `a` first, and then through `b`."""
        if not isinstance(inner, Transform):
            return NotImplemented
        if inner.dimension != self.dimension:
            raise InputError("A 2-D and a 3-D transform cannot be composed. Give transforms of one dimension.")
        return chained(inner, self)

    def inverted(self) -> "Transform":
        """Exact for affine maps. The inverse of a field is exact at its own nodes, and interpolated between them."""
        return Transform(
            bridge.field_of(bridge.warp_of(part).GetInverseTransform())
            if isinstance(part, Volume)
            else np.linalg.inv(part)
            for step in reversed(self._steps)
            for part in reversed(_invertible(step))
        )

    def to_sitk(self) -> Any:
        """A copy, as a SimpleITK `AffineTransform`, or a `CompositeTransform` of those and displacement fields."""
        return itk_transforms.to_sitk(self._steps)

    def to_itk(self) -> Any:
        """A copy, in the same stock types of the `itk` wheel."""
        return itk.to_itk(itk.from_sitk(self.to_sitk()))

    def __repr__(self) -> str:
        kinds = ("field" if isinstance(step, Volume) else "affine" for step in self._steps)
        return f"<Transform {self.dimension}-D: {', then '.join(kinds)}>"


def map_points(transform: Transform, points: ArrayLike, backwards: bool) -> Array:
    """Backwards, a field is inverted at each point by Newton's method, which beats any sampled inverse."""
    try:
        given = np.asarray(points, float)
    except (TypeError, ValueError) as error:
        raise InputError(f"The points are not numbers ({error}). Give an N × {transform.dimension} array.") from error
    if given.ndim not in (1, 2) or given.shape[-1] != transform.dimension:
        raise InputError(f"The points have the shape {given.shape}. Give an N × {transform.dimension} array in LPS mm.")
    result = np.atleast_2d(given)
    for step in transform._steps[:: -1 if backwards else 1]:
        result = _back_through(step, result) if backwards else _through(step, result)
    return result.reshape(given.shape)


def _through(step: Step, points: Array, backwards: bool = False) -> Array:
    if isinstance(step, Volume):
        return _core.carry_points(step.values, step.grid.index_to_lps, points, backwards)
    return apply_affine(np.linalg.inv(step) if backwards else step, points)


def _back_through(step: Step, points: Array) -> Array:
    found, parts = points, _invertible(step)
    for part in reversed(parts):
        found = _through(part, found, backwards=True)
    if len(parts) > 1:  # points beyond the field may never have moved
        ours, unmoved = (np.linalg.norm(_through(step, start) - points, axis=1) for start in (found, points))
        found = np.where((ours > unmoved + 1e-3)[:, None], points, found)
    return found


def _on_faces(field: Volume) -> float:
    """The longest component on the border, in the shortest voxel's edges."""
    faces = (np.moveaxis(field.values, axis, 0)[end] for axis in range(field.grid.dimension) for end in (0, -1))
    return float(max(np.abs(face).max() for face in faces) / field.grid.spacing.min())


def _invertible(step: Step) -> list[Step]:
    """A field that moves its border takes its box elsewhere. Its affine part then does that, and the rest gets room."""
    if not isinstance(step, Volume) or _on_faces(step) < 0.25:
        return [step]
    rest, affine = split_affine(step)
    if not (reach := _on_faces(rest)) < max(rest.grid.size):
        raise InputError("The field moves its border further than it is wide, so it has no inverse. Check the file.")
    return [rest.padded(min(int(reach) + 2, 32)), affine]


def chained(*transforms: Transform) -> Transform:
    """The first acts first. Neighbouring affine maps become one."""
    steps: list[Step] = []
    for step in (step for transform in transforms for step in transform._steps):
        if steps and isinstance(step, np.ndarray) and isinstance(last := steps[-1], np.ndarray):
            steps[-1] = step @ last
        else:
            steps.append(step)
    return Transform(steps)


def as_matrix(transform: Transform) -> Array | None:
    steps = chained(transform)._steps
    return steps[0] if len(steps) == 1 and isinstance(steps[0], np.ndarray) else None


def jacobians(transform: Transform, points: Array, step_mm: float) -> Array:
    """Determinants by central differences."""
    columns = [
        transform(points + offset) - transform(points - offset) for offset in step_mm * np.eye(transform.dimension)
    ]
    return np.asarray(np.linalg.det(np.stack(columns, axis=-1) / (2 * step_mm)))
