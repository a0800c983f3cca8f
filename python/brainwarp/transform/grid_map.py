"""A transform evaluated at every voxel of a grid, by the engine."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .. import _core
from .._support.geometry import Array, Grid, Volume
from .transform import Transform

SLAB_VOXELS = 500_000  # bounds the memory of temporary arrays, and the wait for an interrupt


class Slab(NamedTuple):
    """Some neighbouring slices of a grid, along its last axis, which is an array's first."""

    in_whole: slice
    """Where they lie in an array on the whole grid."""
    grid: Grid
    """Their own grid, with any overlap."""
    without_overlap: slice
    """Where they lie in an array on their own grid."""


class GridMap:
    """Where a transform takes each voxel of a grid."""

    def __init__(self, transform: Transform, grid: Grid) -> None:
        self.grid = grid
        self.chain = _core.Chain()
        for step in transform._steps:
            if isinstance(step, Volume):
                self.chain.append_field(step.values, step.grid.index_to_lps)
            else:
                self.chain.append_affine(step)

    def slabs(self, voxels: int, overlap: int = 0) -> Iterator[Slab]:
        """Cuts the grid into parts of about that many voxels, each with `overlap` more slices on either side."""
        *slice_size, depth = self.grid.size
        thickness = max(voxels // int(np.prod(slice_size)), 1)
        last_axis = np.eye(self.grid.dimension)[-1]
        for first in range(0, depth, thickness):
            start = max(first - overlap, 0)
            stop = min(first + thickness + overlap, depth)
            yield Slab(
                in_whole=slice(first, first + thickness),
                grid=self.grid.part(start * last_axis, (*slice_size, stop - start)),
                without_overlap=slice(first - start, first - start + thickness),
            )

    def displacements(self, part: Grid) -> Array:
        """In LPS mm, at the voxels of the grid or of one of its slabs."""
        vectors = np.empty((*part.shape, part.dimension), np.float32)
        self.chain.displace(vectors, part.index_to_lps)
        return vectors

    def jacobian_determinants(self) -> Array:
        """The volume of each voxel's image under the map, over its own, by central differences."""
        dimension = self.grid.dimension
        voxel_edges = self.grid.index_to_lps[:-1, :-1].T.astype(np.float32)
        voxel_edges = voxel_edges.reshape(dimension, dimension, *[1] * dimension)  # to broadcast over a slab
        signed_voxel_volume = np.linalg.det(self.grid.index_to_lps)

        determinants = np.empty(self.grid.shape, np.float32)
        for slab in self.slabs(SLAB_VOXELS, overlap=1):
            # Indexed [component, z, y, x], so the grid's axis k is the array's axis D - k.
            components = np.ascontiguousarray(np.moveaxis(self.displacements(slab.grid), -1, 0))
            mapped_edges = [np.gradient(components, axis=dimension - k) + voxel_edges[k] for k in range(dimension)]
            determinants[slab.in_whole] = _signed_volumes(mapped_edges)[slab.without_overlap] / signed_voxel_volume
        return determinants


def _signed_volumes(edges: list[Array]) -> Array:
    """Of the parallelograms or parallelepipeds with these edges, whose components lie along the first axis."""
    if len(edges) == 2:
        along_x, along_y = edges
        return np.asarray(along_x[0] * along_y[1] - along_x[1] * along_y[0])
    along_x, along_y, along_z = edges
    return np.asarray((np.cross(along_x, along_y, axis=0) * along_z).sum(axis=0))
