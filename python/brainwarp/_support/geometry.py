"""Grids and the voxels on them. Points are LPS mm; indices run (x, y, z), and arrays are indexed [z, y, x]."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import permutations, product
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .. import _core

Array = NDArray[Any]

ROUNDING_SLACK = 1e-6  # voxels; keeps a count that is whole but for rounding error from gaining or losing one
_SAME_PLACE_VOXELS = 1e-3  # headers store the geometry in single precision
_SMALLEST_COARSENING = 1.25  # a smaller step would blur an axis and save few voxels
_NARROWEST_GAUSSIAN = 0.4  # sigma, in voxels of the coarser grid; a narrower one falls between the samples
_GAUSSIAN_REACH = 3.5  # sigmas; the weight there is 0.2 % of the peak
_UNSPANNED = 1e-9  # of the points' widest spread; a direction with less is taken to have none


def homogeneous(matrix: ArrayLike, offset: ArrayLike) -> Array:
    """The (D + 1) × (D + 1) matrix of x -> matrix x + offset."""
    affine = np.eye(np.size(offset) + 1)
    affine[:-1, :-1] = matrix
    affine[:-1, -1] = offset
    return affine


def apply_affine(affine: Array, points: ArrayLike) -> Array:
    """Maps points, whose coordinates lie along the last axis, through a homogeneous matrix."""
    mapped: Array = np.einsum("...j,ij->...i", np.asarray(points), affine[:-1, :-1]) + affine[:-1, -1]
    return mapped


def zoom_of(affine: Array) -> float:
    """The factor by which the map scales lengths, as the geometric mean over its axes."""
    dimension = len(affine) - 1
    return float(abs(np.linalg.det(affine)) ** (1 / dimension))


def place_in_words(point: ArrayLike, precision_mm: float) -> str:
    """As "LPS (12, -3, 40)". A precision under a millimetre, as in a mouse, gives decimals."""
    decimals = max(-int(np.floor(np.log10(precision_mm))), 0)
    rounded = np.round(np.asarray(point, float), decimals) + 0.0  # the sum turns -0 into 0
    return f"LPS ({', '.join(f'{coordinate:g}' for coordinate in rounded)})"


def fitted_affine(points: Array, mapped: Array) -> Array:
    """The affine map that takes `points` nearest to `mapped`, by least squares.

    It is fitted as a change from the identity, so along a direction that the points do not span it changes nothing.
    """
    centre = points.mean(axis=0)
    mapped_centre = mapped.mean(axis=0)
    centred = points - centre
    displacements = mapped - mapped_centre - centred
    change = np.linalg.lstsq(centred, displacements, rcond=_UNSPANNED)[0].T
    return homogeneous(np.eye(len(centre)) + change, mapped_centre - centre - change @ centre)


@dataclass(frozen=True, eq=False)
class Grid:
    """Where the voxels of an image lie."""

    size: tuple[int, ...]
    """The number of voxels along each axis, x first."""
    index_to_lps: Array
    """The homogeneous matrix from a voxel's index to its centre."""
    fsl_zooms: Array | None = None
    """A NIfTI header's own voxel sizes, which FSL measures in. The first is negative where FSL reverses that axis."""

    @classmethod
    def from_itk(cls, size: ArrayLike, origin: ArrayLike, spacing: ArrayLike, direction: ArrayLike) -> Self:
        """From ITK's description. The direction may be a matrix, or its rows one after another."""
        dimension = np.size(size)
        matrix = np.reshape(direction, (dimension, dimension)) * np.asarray(spacing)
        return cls(tuple(np.asarray(size).tolist()), homogeneous(matrix, origin))

    @property
    def dimension(self) -> int:
        return len(self.size)

    @property
    def shape(self) -> tuple[int, ...]:
        """Of an array on this grid, x last."""
        return self.size[::-1]

    @property
    def origin(self) -> Array:
        """The centre of the first voxel."""
        return self.index_to_lps[:-1, -1]

    @property
    def spacing(self) -> Array:
        """In mm, x first."""
        return np.asarray(np.linalg.norm(self.index_to_lps[:-1, :-1], axis=0))

    @property
    def direction(self) -> Array:
        """Each column is the unit vector of one axis."""
        return np.asarray(self.index_to_lps[:-1, :-1] / self.spacing)

    @property
    def voxel_volume(self) -> float:
        """In mm³, or mm² for a slice."""
        return float(abs(np.linalg.det(self.index_to_lps)))

    def points(self, indices: ArrayLike) -> Array:
        """The points at these indices, which need not be whole."""
        return apply_affine(self.index_to_lps, indices)

    def indices(self, points: ArrayLike) -> Array:
        """The continuous indices of these points."""
        return apply_affine(np.linalg.inv(self.index_to_lps), points)

    def corners(self) -> Array:
        """The centres of the corner voxels."""
        ends = [(0, count - 1) for count in self.size]
        return self.points(list(product(*ends)))

    def part(self, start: ArrayLike, size: ArrayLike, step: ArrayLike = 1) -> "Grid":
        """A grid with the same axes: `size` voxels, `step` apart, from the index `start`. It may reach beyond this."""
        steps = np.diag(np.broadcast_to(step, self.dimension))
        counts = tuple(int(count) for count in np.asarray(size))
        return Grid(counts, self.index_to_lps @ homogeneous(steps, start))

    def coarsened(self, spacing_mm: float, whole_steps: bool = False) -> "Grid":
        """A grid centred in this one at about that spacing, but never finer along any axis.

        With `whole_steps`, each of its voxels is centred on one of this grid's.
        """
        step = np.maximum(spacing_mm / self.spacing, 1)
        step = np.round(step) if whole_steps else np.where(step < _SMALLEST_COARSENING, 1, step)
        last = np.subtract(self.size, 1)
        size = np.floor(last / step + ROUNDING_SLACK) + 1
        start = (last - (size - 1) * step) / 2
        if whole_steps:
            start = np.floor(start + ROUNDING_SLACK)
        return self.part(start, size, step)

    def matches(self, other: "Grid") -> bool:
        """Whether the voxels are the same, and in the same order."""
        if self.size != other.size:
            return False
        offsets = self.indices(other.corners()) - self.indices(self.corners())
        return bool(np.abs(offsets).max() < _SAME_PLACE_VOXELS)


@dataclass(frozen=True, eq=False)
class Volume:
    """A 2-D or 3-D image, mask or displacement field."""

    values: Array
    """Indexed [z, y, x]. A field has one more axis, last, for the components of its vectors in LPS mm."""
    grid: Grid

    def canonical(self) -> "Volume":
        """The same voxels with axes nearest to L, P, S, so that no result depends on how a file orders them."""
        dimension = self.grid.dimension
        direction = self.grid.direction

        def cosines(axes: tuple[int, ...]) -> Array:
            """Between L, P, S and the grid's axes in that order."""
            return direction[range(dimension), axes]

        order = max(permutations(range(dimension)), key=lambda axes: float(np.abs(cosines(axes)).sum()))
        size = np.take(self.grid.size, order)
        reordered = Grid(tuple(size.tolist()), self.grid.index_to_lps[:, [*order, dimension]])

        backwards = cosines(order) < 0
        start = np.where(backwards, size - 1, 0)
        step = np.where(backwards, -1, 1)
        x_first = self.values.T.transpose(order)
        flipped = x_first[tuple(slice(None, None, sign) for sign in step)]
        return Volume(flipped.T, reordered.part(start, size, step))

    def bounds(self) -> tuple[Array, Array]:
        """The first and last index, along each axis, of the voxels that are not zero."""
        array_axes = range(self.grid.dimension)
        first, last = [], []
        for axis in reversed(array_axes):
            across = tuple(other for other in array_axes if other != axis)
            occupied = np.flatnonzero(self.values.any(axis=across))
            first.append(occupied[0])
            last.append(occupied[-1])
        return np.array(first), np.array(last)

    def cropped(self, first: ArrayLike, last: ArrayLike) -> "Volume":
        """A view of the voxels from one index to another, both included, as far as the grid reaches."""
        first = np.maximum(first, 0)
        last = np.minimum(last, np.subtract(self.grid.size, 1))
        box = tuple(slice(low, high + 1) for low, high in zip(first[::-1], last[::-1], strict=True))
        return Volume(self.values[box], self.grid.part(first, last - first + 1))

    def padded(self, voxels: ArrayLike) -> "Volume":
        """With the border repeated that often at both ends of each axis."""
        margins = np.broadcast_to(voxels, self.grid.dimension).astype(int)
        widths = [(margin, margin) for margin in margins[::-1]]
        component_axes = self.values.ndim - self.grid.dimension
        widths += [(0, 0)] * component_axes
        grid = self.grid.part(start=-margins, size=self.grid.size + 2 * margins)
        return Volume(np.pad(self.values, widths, mode="edge"), grid)

    def resampled(self, grid: Grid, reach_mm: float = 0) -> "Volume":
        """On a grid with the same axes, and zero beyond this one.

        The filter is a tent that reaches to the next voxel of the coarser grid, or `reach_mm` if that is further.
        """

        def kernel(distances: Array, step: float, spacing_mm: float) -> Array:
            return _tent(distances, reach=max(step, 1, reach_mm / spacing_mm))

        return self._convolved(grid, kernel)

    def extended(self, grid: Grid) -> "Volume":
        """As `resampled`, but beyond this grid its border goes on. It suits a smooth field on a coarse grid."""
        corners = self.grid.indices(grid.corners())
        beyond = np.maximum(-corners.min(axis=0), corners.max(axis=0) - np.subtract(self.grid.size, 1))
        return self.padded(np.ceil(np.maximum(beyond, 0))).resampled(grid)

    def smoothed(self, grid: Grid, sigma_mm: float) -> "Volume":
        """As `resampled`, with a Gaussian. One that is too narrow for the grids gives way to the tent."""

        def kernel(distances: Array, step: float, spacing_mm: float) -> Array:
            sigma = sigma_mm / spacing_mm
            coarser_voxel = max(step, 1)
            if sigma < _NARROWEST_GAUSSIAN * coarser_voxel:
                return _tent(distances, reach=coarser_voxel)
            return _gaussian(distances, sigma)

        return self._convolved(grid, kernel)

    def _convolved(self, grid: Grid, kernel: Callable[[Array, float, float], Array]) -> "Volume":
        """Weighted means about the voxels of a grid with the same axes.

        For one axis, the kernel gives the weights from the distances and the new grid's step, both in this volume's
        voxels, and from this volume's spacing in mm.
        """
        new_to_old = np.linalg.inv(self.grid.index_to_lps) @ grid.index_to_lps
        matrices = []
        for axis, (new_count, old_count) in enumerate(zip(grid.size, self.grid.size, strict=True)):
            step = new_to_old[axis, axis]
            centres = new_to_old[axis, -1] + step * np.arange(new_count)[:, None]
            distances = np.abs(centres - np.arange(old_count))
            weights = kernel(distances, step, self.grid.spacing[axis])
            in_view = np.abs(centres - (old_count - 1) / 2) <= old_count / 2
            weights *= in_view
            totals = np.maximum(weights.sum(axis=1, keepdims=True), 1e-9)  # rows beyond the view stay zero
            matrices.append(weights / totals)
        return self.filtered(matrices, grid)

    def filtered(self, matrices: Sequence[Array], grid: Grid) -> "Volume":
        """Applies one matrix along each axis, x first, which gives values on that grid."""
        return Volume(_core.separable(self.values, matrices), grid)

    def at(self, points: Array, outside: float = 0, order: int = 1) -> Array:
        """Values at points, linearly interpolated or (order 0) the nearest, and `outside` beyond the field of view."""
        from scipy.ndimage import map_coordinates

        indices = self.grid.indices(points)
        centre = np.subtract(self.grid.size, 1) / 2
        in_view = np.all(np.abs(indices - centre) <= np.divide(self.grid.size, 2), axis=-1)
        coordinates = np.moveaxis(indices[..., ::-1], -1, 0)
        values = map_coordinates(self.values, coordinates, output=np.float32, order=order, mode="nearest")
        return np.where(in_view, values, outside)

    def points(self, most: int | None = None) -> Array:
        """The centres of the voxels that are not zero, or an even selection of at most that many."""
        flat_indices = np.flatnonzero(self.values)
        if most is not None and flat_indices.size > most:
            chosen = np.linspace(0, flat_indices.size - 1, most).astype(int)
            flat_indices = flat_indices[chosen]
        array_indices = np.unravel_index(flat_indices, self.grid.shape)
        return self.grid.points(np.stack(array_indices[::-1], axis=-1))


def _tent(distances: Array, reach: float) -> Array:
    return np.asarray(np.maximum(1 - distances / reach, 0))


def _gaussian(distances: Array, sigma: float) -> Array:
    within_reach = distances < _GAUSSIAN_REACH * sigma
    return np.asarray(np.exp(-0.5 * (distances / sigma) ** 2) * within_reach)
