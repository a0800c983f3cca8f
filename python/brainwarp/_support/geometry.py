"""Grids and the voxels on them. Points are LPS mm; indices run (x, y, z), and arrays are indexed [z, y, x]."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import permutations, product
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .. import _core

Array = NDArray[Any]


def homogeneous(matrix: ArrayLike, offset: ArrayLike) -> Array:
    """The matrix of x -> matrix x + offset."""
    result = np.eye(np.size(offset) + 1)
    result[:-1, :-1], result[:-1, -1] = matrix, offset
    return result


def apply_affine(affine: Array, points: ArrayLike) -> Array:
    """Points, one to a row, through a homogeneous matrix."""
    result: Array = np.einsum("...j,ij->...i", np.asarray(points), affine[:-1, :-1]) + affine[:-1, -1]
    return result


def zoom_of(affine: Array) -> float:
    """The factor by which the map scales lengths, on average."""
    return float(abs(np.linalg.det(affine)) ** (1 / (len(affine) - 1)))


def fitted_affine(points: Array, mapped: Array) -> Array:
    """By least squares. Along a direction that the points do not span, it changes nothing."""
    ours, theirs = points.mean(axis=0), mapped.mean(axis=0)
    change = np.linalg.lstsq(points - ours, mapped - theirs - (points - ours), rcond=1e-9)[0].T
    return homogeneous(np.eye(len(ours)) + change, theirs - ours - change @ ours)


@dataclass(frozen=True, eq=False)
class Grid:
    size: tuple[int, ...]
    index_to_lps: Array
    fsl_zooms: Array | None = None
    """A NIfTI header's own voxel sizes, which FSL measures in. The first is negative where FSL reverses that axis."""

    @classmethod
    def from_itk(cls, size: ArrayLike, origin: ArrayLike, spacing: ArrayLike, direction: ArrayLike) -> Self:
        n = np.size(size)
        matrix = np.reshape(direction, (n, n)) * np.asarray(spacing)
        return cls(tuple(np.asarray(size).tolist()), homogeneous(matrix, origin))

    @property
    def dimension(self) -> int:
        return len(self.size)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.size[::-1]

    @property
    def origin(self) -> Array:
        return self.index_to_lps[:-1, -1]

    @property
    def spacing(self) -> Array:
        return np.asarray(np.linalg.norm(self.index_to_lps[:-1, :-1], axis=0))

    @property
    def direction(self) -> Array:
        return np.asarray(self.index_to_lps[:-1, :-1] / self.spacing)

    @property
    def voxel_volume(self) -> float:
        return float(abs(np.linalg.det(self.index_to_lps)))

    def points(self, indices: ArrayLike) -> Array:
        return apply_affine(self.index_to_lps, indices)

    def indices(self, points: ArrayLike) -> Array:
        return apply_affine(np.linalg.inv(self.index_to_lps), points)

    def corners(self) -> Array:
        return self.points(list(product(*((0, n - 1) for n in self.size))))

    def part(self, start: ArrayLike, size: ArrayLike, step: ArrayLike = 1) -> "Grid":
        """A grid with the same axes: `size` voxels, `step` apart, from the index `start`."""
        steps = np.diag(np.broadcast_to(step, self.dimension))
        return Grid(tuple(int(n) for n in np.asarray(size)), self.index_to_lps @ homogeneous(steps, start))

    def coarsened(self, spacing_mm: float, whole_steps: bool = False) -> "Grid":
        """The same extent at about that spacing, but never finer than this grid."""
        step = np.maximum(spacing_mm / self.spacing, 1)
        step = np.round(step) if whole_steps else np.where(step < 1.25, 1, step)
        last = np.subtract(self.size, 1)
        size = np.floor(last / step + 1e-6) + 1
        start = (last - (size - 1) * step) / 2
        return self.part(np.floor(start + 1e-6) if whole_steps else start, size, step)

    def matches(self, other: "Grid") -> bool:
        """Whether the voxels are the same, to a thousandth of one."""
        return self.size == other.size and bool(
            np.abs(self.indices(other.corners()) - self.indices(self.corners())).max() < 1e-3
        )


@dataclass(frozen=True, eq=False)
class Volume:
    values: Array
    grid: Grid

    def canonical(self) -> "Volume":
        """The same voxels with axes nearest to L, P, S, so that no result depends on how a file orders them."""
        n, direction = self.grid.dimension, self.grid.direction
        order = max(permutations(range(n)), key=lambda axes: float(np.abs(direction[range(n), axes]).sum()))
        backwards = direction[range(n), order] < 0
        size = np.take(self.grid.size, order)
        reordered = Grid(tuple(size.tolist()), self.grid.index_to_lps[:, [*order, n]])
        values = self.values.T.transpose(order)[tuple(slice(None, None, -1 if b else 1) for b in backwards)].T
        return Volume(values, reordered.part(backwards * (size - 1), size, np.where(backwards, -1, 1)))

    def bounds(self) -> tuple[Array, Array]:
        """The first and last index, along each axis, of the voxels that are not zero."""
        axes = range(self.grid.dimension)
        used = [np.flatnonzero(self.values.any(axis=tuple(a for a in axes if a != axis))) for axis in reversed(axes)]
        return np.array([u[0] for u in used]), np.array([u[-1] for u in used])

    def cropped(self, first: ArrayLike, last: ArrayLike) -> "Volume":
        first, last = np.maximum(first, 0), np.minimum(last, np.subtract(self.grid.size, 1))
        box = tuple(slice(a, b + 1) for a, b in zip(first[::-1], last[::-1], strict=True))
        return Volume(self.values[box], self.grid.part(first, last - first + 1))

    def padded(self, voxels: ArrayLike) -> "Volume":
        """With the border repeated that often along each axis."""
        room = np.broadcast_to(voxels, self.grid.dimension).astype(int)
        widths = [*((n, n) for n in room[::-1]), *[(0, 0)] * (self.values.ndim - len(room))]
        return Volume(np.pad(self.values, widths, "edge"), self.grid.part(-room, self.grid.size + 2 * room))

    def resampled(self, grid: Grid, reach_mm: float = 0) -> "Volume":
        """On a grid with the same axes, and zero beyond this one.

        The filter is a tent that reaches to the next voxel of the coarser grid, or `reach_mm` if that is further.
        """
        return self._weighted(
            grid, lambda gaps, step, spacing: np.maximum(1 - gaps / max(step, 1, reach_mm / spacing), 0)
        )

    def smoothed(self, grid: Grid, sigma_mm: float) -> "Volume":
        """As `resampled`, with a Gaussian. One that is too narrow for the grids gives way to the tent."""

        def weights(gaps: Array, step: float, spacing: float) -> Array:
            sigma = sigma_mm / spacing
            if sigma < 0.4 * max(step, 1):
                return np.asarray(np.maximum(1 - gaps / max(step, 1), 0))
            return np.asarray(np.exp(-0.5 * (gaps / sigma) ** 2) * (gaps < 3.5 * sigma))

        return self._weighted(grid, weights)

    def _weighted(self, grid: Grid, weights_of: Callable[[Array, float, float], Array]) -> "Volume":
        """Along each axis, from the distances and the grid's step in our voxels, and our spacing."""
        relative = np.linalg.inv(self.grid.index_to_lps) @ grid.index_to_lps
        matrices = []
        for axis, (count, length) in enumerate(zip(grid.size, self.grid.size, strict=True)):
            step = relative[axis, axis]
            places = relative[axis, -1] + step * np.arange(count)[:, None]
            weights = weights_of(np.abs(places - np.arange(length)), step, self.grid.spacing[axis])
            weights *= np.abs(places - (length - 1) / 2) <= length / 2
            matrices.append(weights / np.maximum(weights.sum(axis=1, keepdims=True), 1e-9))
        return self.filtered(matrices, grid)

    def filtered(self, matrices: Sequence[Array], grid: Grid) -> "Volume":
        """Applies one matrix along each axis, x first, which gives values on that grid."""
        return Volume(_core.separable(self.values, matrices), grid)

    def at(self, points: Array, outside: float = 0, order: int = 1) -> Array:
        """Values at physical points, linearly interpolated or (order 0) the nearest."""
        from scipy.ndimage import map_coordinates

        indices = self.grid.indices(points)
        inside = np.all(np.abs(indices - np.subtract(self.grid.size, 1) / 2) <= np.divide(self.grid.size, 2), axis=-1)
        coordinates = np.moveaxis(indices[..., ::-1], -1, 0)
        return np.where(inside, map_coordinates(self.values, coordinates, np.float32, order, "nearest"), outside)

    def points(self, most: int | None = None) -> Array:
        """The centres of the voxels that are not zero, or an even selection of them."""
        flat = np.flatnonzero(self.values)
        if most is not None and flat.size > most:
            flat = flat[np.linspace(0, flat.size - 1, most).astype(int)]
        return self.grid.points(np.stack(np.unravel_index(flat, self.grid.shape)[::-1], axis=-1))
