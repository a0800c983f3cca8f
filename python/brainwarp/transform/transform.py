"""Maps between the spaces of two images: composing them, inverting them, and passing points through them."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import SimpleITK as sitk
from numpy.typing import ArrayLike

from .. import _core, itk
from .._support.errors import InputError
from .._support.geometry import Array, Volume, apply_affine
from ..io.transforms import itk as itk_transforms
from ..io.transforms.steps import Step, split_affine
from ..itk import bridge

_STILL_BORDER_VOXELS = 0.25  # a field that moves its border less than this maps its box onto itself
_SPARE_PADDING_VOXELS = 2  # beyond the farthest that the border moves
_MOST_PADDING_VOXELS = 32  # bounds the memory of the inverse
_CLEARLY_CLOSER_MM = 1e-3  # a smaller gain could be rounding error


class Transform:
    """A map of points in LPS mm, made of affine maps and displacement fields.

    Get one from a `Result`, or from `read_transform`. A registration's maps fixed points to moving points, as in ITK,
    which is the map that resamples the moving image onto the fixed grid. A displacement field is interpolated
    linearly, and is zero beyond its grid. A transform never changes: each operation gives a new one.

    Example:
        >>> import SimpleITK as sitk
        >>> shift = bw.read_transform(sitk.TranslationTransform(2, (5, 0)))
        >>> shift
        <Transform 2-D: affine>
        >>> (shift @ shift)([1, 2]).tolist()
        [11.0, 2.0]
    """

    def __init__(self, steps: Iterable[Step]) -> None:
        self._steps = tuple(steps)  # in the order that they act

    @property
    def dimension(self) -> int:
        """2 for a map between slices, and 3 for one between volumes."""
        first = self._steps[0]
        return first.grid.dimension if isinstance(first, Volume) else len(first) - 1

    def __call__(self, points: ArrayLike) -> Array:
        """Maps points.

        Args:
            points: One point, or an N × D array of them, in LPS mm.

        Returns:
            The mapped points in LPS mm, in an array of the same shape.

        Raises:
            InputError: If they are not numbers, or not of the transform's dimension.
        """
        return map_points(self, points, backwards=False)

    def __matmul__(self, inner: "Transform") -> "Transform":
        """Composes two maps as matrices are composed: `(outer @ inner)(x)` is `outer(inner(x))`.

        An image is resampled against the direction of the map, so it passes through `outer` first.

        Args:
            inner: The map that acts on a point first.

        Returns:
            The chain of both. No field is resampled, so nothing is lost.

        Raises:
            InputError: If one is 2-D and the other 3-D.
        """
        if not isinstance(inner, Transform):
            return NotImplemented
        if inner.dimension != self.dimension:
            raise InputError("A 2-D and a 3-D transform cannot be composed. Give transforms of one dimension.")
        return chained(inner, self)

    def inverted(self) -> "Transform":
        """Computes the reverse map. A `Result` already has one, as its `inverse`.

        Returns:
            The inverse. That of an affine map is exact. That of a field is exact at its own nodes, and interpolated
            between them.

        Raises:
            InputError: If a field moves its border further than it is wide.

        Example:
            >>> import SimpleITK as sitk
            >>> shift = bw.read_transform(sitk.TranslationTransform(2, (5, 0)))
            >>> shift.inverted()([6, 2]).tolist()
            [1.0, 2.0]
        """
        inverses: list[Step] = []
        for step in reversed(self._steps):
            inverses += [_inverse_of(part) for part in reversed(_invertible_parts(step))]
        return Transform(inverses)

    def to_sitk(self) -> sitk.Transform:
        """Copies the map into SimpleITK.

        Returns:
            An `AffineTransform`, or a `CompositeTransform` of those and displacement fields.

        Example:
            >>> import SimpleITK as sitk
            >>> shift = bw.read_transform(sitk.TranslationTransform(2, (5, 0)))
            >>> shift.to_sitk().TransformPoint((1, 2))
            (6.0, 2.0)
        """
        return itk_transforms.to_sitk(self._steps)

    def to_itk(self) -> Any:
        """Copies the map into the `itk` wheel, which must be installed.

        Returns:
            An `itk.AffineTransform`, or an `itk.CompositeTransform` of those and displacement fields.

        Example:
            >>> bw.load("out").transform.to_itk().TransformPoint((0, 0, 0))  # doctest: +SKIP
        """
        return itk.to_itk(itk.from_sitk(self.to_sitk()))

    def __repr__(self) -> str:
        kinds = ("field" if isinstance(step, Volume) else "affine" for step in self._steps)
        return f"<Transform {self.dimension}-D: {', then '.join(kinds)}>"


def chained(*transforms: Transform) -> Transform:
    """One map after another: the first acts first on a point. Neighbouring affine maps become one."""
    steps: list[Step] = []
    for transform in transforms:
        for step in transform._steps:
            previous = steps[-1] if steps else None
            if isinstance(step, np.ndarray) and isinstance(previous, np.ndarray):
                steps[-1] = step @ previous
            else:
                steps.append(step)
    return Transform(steps)


def as_matrix(transform: Transform) -> Array | None:
    """The homogeneous matrix of the whole map, or None if it holds a field."""
    match chained(transform)._steps:
        case [np.ndarray() as matrix]:
            return matrix
        case _:
            return None


def jacobian_determinants(transform: Transform, points: Array, step_mm: float) -> Array:
    """The Jacobian determinant at each point, by central differences that reach `step_mm` each way."""
    offsets = step_mm * np.eye(transform.dimension)
    columns = [transform(points + offset) - transform(points - offset) for offset in offsets]
    matrices = np.stack(columns, axis=-1) / (2 * step_mm)
    return np.asarray(np.linalg.det(matrices))


def map_points(transform: Transform, points: ArrayLike, backwards: bool) -> Array:
    """A user's point, or N × D array of them, through the map or through its inverse.

    Backwards, a field is inverted at each point by Newton's method, which beats any sampled inverse.
    """
    try:
        given = np.asarray(points, float)
    except (TypeError, ValueError) as error:
        raise InputError(f"The points are not numbers ({error}). Give an N × {transform.dimension} array.") from error
    if given.ndim not in (1, 2) or given.shape[-1] != transform.dimension:
        raise InputError(f"The points have the shape {given.shape}. Give an N × {transform.dimension} array in LPS mm.")

    mapped = np.atleast_2d(given)
    if backwards:
        for step in reversed(transform._steps):
            mapped = _preimages(step, mapped)
    else:
        for step in transform._steps:
            mapped = _through(step, mapped)
    return mapped.reshape(given.shape)


def _through(step: Step, points: Array, backwards: bool = False) -> Array:
    if isinstance(step, Volume):
        return _core.carry_points(step.values, step.grid.index_to_lps, points, backwards)
    return apply_affine(np.linalg.inv(step) if backwards else step, points)


def _preimages(step: Step, targets: Array) -> Array:
    """The points that one step takes to the targets."""
    parts = _invertible_parts(step)
    found = targets
    for part in reversed(parts):
        found = _through(part, found, backwards=True)
    if len(parts) == 1:
        return found

    # The parts equal the field on its grid alone. Beyond that nothing moves, so a target may be its own preimage.
    miss_if_found = np.linalg.norm(_through(step, found) - targets, axis=1)
    miss_if_unmoved = np.linalg.norm(_through(step, targets) - targets, axis=1)
    unmoved = miss_if_found > miss_if_unmoved + _CLEARLY_CLOSER_MM
    return np.where(unmoved[:, None], targets, found)


def _inverse_of(step: Step) -> Step:
    if isinstance(step, Volume):
        return bridge.field_of(bridge.warp_of(step).GetInverseTransform())
    return np.linalg.inv(step)


def _invertible_parts(step: Step) -> list[Step]:
    """The same map as steps, in the order that they act, whose inverses fit on their own grids.

    A field that moves its border takes its box elsewhere. Its affine part then does that, and the rest gets room.
    """
    if not isinstance(step, Volume) or _border_motion_voxels(step) < _STILL_BORDER_VOXELS:
        return [step]
    residual, affine = split_affine(step)
    motion = _border_motion_voxels(residual)
    if not motion < max(residual.grid.size):  # so written that NaN fails too
        raise InputError("The field moves its border further than it is wide, so it has no inverse. Check the file.")
    padding = min(int(motion) + _SPARE_PADDING_VOXELS, _MOST_PADDING_VOXELS)
    return [residual.padded(padding), affine]


def _border_motion_voxels(field: Volume) -> float:
    """The largest component of any displacement on the field's faces, over the smallest spacing."""
    faces = []
    for axis in range(field.grid.dimension):
        layers = np.moveaxis(field.values, axis, 0)
        faces += [layers[0], layers[-1]]
    largest_mm = max(np.abs(face).max() for face in faces)
    return float(largest_mm / field.grid.spacing.min())
