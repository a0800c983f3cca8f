"""Label fusion by locally weighted voting.

The idea is that of Artaechevarria, Muñoz-Barrutia and Ortiz-de-Solórzano, "Combination strategies in multi-atlas image
segmentation: application to brain MR data", IEEE Transactions on Medical Imaging 28 (2009).
"""

from collections.abc import Sequence

import numpy as np

from .._support.geometry import Array, Volume

# Lengths, as so many to the radius of the head.
_FIT_NODES_PER_RADIUS = 16
_FIT_SIGMAS_PER_RADIUS = 8  # wide, so that the fit follows a bias field and not the anatomy
_DIFFERENCE_SIGMAS_PER_RADIUS = 60  # narrower is more local, and noisier

# Of squared intensities, where the foreground's 99th percentile is 1.
_DIFFERENCE_FLOOR = 1e-3  # keeps an atlas that matches by chance from outvoting all others
_VARIANCE_FLOOR = _DIFFERENCE_FLOOR / 10  # keeps the fitted slope finite where the atlas is flat

_NEIGHBOUR_SHARE = 0.35  # the weight of an atlas's label one voxel away, as a share of its own

# Voxels are decided a block at a time, to bound the memory.
_MOST_TABLE_CELLS = 8_000_000  # voxels × labels, or voxels × atlases
_MOST_BLOCK_VOXELS = 500_000


def local_weights(target: Volume, atlas: Volume, radius_mm: float) -> Array:
    """The weight of an atlas at each voxel, from 0 to 1: inversely as its local mean squared difference.

    The atlas's image is registered already, and on the target's grid. `radius_mm` is that of the target's head.
    """
    grid = target.grid
    slope, offset = _local_intensity_fit(target, atlas, radius_mm)
    squared_difference = Volume((target.values - slope * atlas.values - offset) ** 2, grid)
    local_mean = squared_difference.smoothed(grid, radius_mm / _DIFFERENCE_SIGMAS_PER_RADIUS).values
    return np.asarray(_DIFFERENCE_FLOOR / (local_mean + _DIFFERENCE_FLOOR))


def _local_intensity_fit(target: Volume, atlas: Volume, radius_mm: float) -> tuple[Array, Array]:
    """The slope and offset, at each voxel, of the line that takes the atlas's intensities to the target's.

    It is fitted by least squares in a wide window, so that bias fields and scanners do not count as differences.
    """
    grid = target.grid
    coarse_grid = grid.coarsened(radius_mm / _FIT_NODES_PER_RADIUS)

    def local_mean(values: Array) -> Array:
        return Volume(values, grid).smoothed(coarse_grid, radius_mm / _FIT_SIGMAS_PER_RADIUS).values

    def on_fine_grid(values: Array) -> Array:
        return Volume(values, coarse_grid).padded(1).resampled(grid).values

    target_mean = local_mean(target.values)
    atlas_mean = local_mean(atlas.values)
    covariance = local_mean(target.values * atlas.values) - target_mean * atlas_mean
    atlas_variance = local_mean(atlas.values**2) - atlas_mean**2
    slope = covariance / (atlas_variance + _VARIANCE_FLOOR)
    offset = target_mean - slope * atlas_mean
    return on_fine_grid(slope), on_fine_grid(offset)


def elect(labels: Sequence[Array], weights: Sequence[Array] | None, known: Array) -> Array:
    """The label with the most votes at each voxel. A tie goes to the lowest.

    Args:
        labels: Each atlas's labels, on one grid. They may be mapped files, which are read a block at a time.
        weights: Each atlas's `local_weights`, or None for one vote each.
        known: All the labels, in rising order.
    """
    elected = np.empty(labels[0].size, known.dtype)
    block_voxels = _MOST_TABLE_CELLS // max(len(known), len(labels))
    block_voxels = max(min(block_voxels, _MOST_BLOCK_VOXELS), 1)
    for start in range(0, elected.size, block_voxels):
        block = slice(start, start + block_voxels)
        ballots = np.array([atlas_labels.reshape(-1)[block] for atlas_labels in labels])
        elected[block] = ballots[0]

        # Votes are counted only where the atlases disagree.
        disputed = start + np.flatnonzero((ballots != ballots[0]).any(axis=0))
        votes = _count_votes(disputed, labels, weights, known)
        elected[disputed] = known[votes.argmax(axis=1)]
    return elected.reshape(labels[0].shape)


def _count_votes(voxels: Array, labels: Sequence[Array], weights: Sequence[Array] | None, known: Array) -> Array:
    """A table of those voxels, which are flat indices, × the known labels.

    With weights, an atlas also votes for its labels beside the voxel, as it may be slightly off.
    """
    votes = np.zeros((len(voxels), len(known)))
    rows = np.arange(len(voxels))
    neighbours = [] if weights is None else _face_neighbours(voxels, labels[0].shape)
    for number, atlas_labels in enumerate(labels):
        flat_labels = atlas_labels.reshape(-1)
        weight = 1 if weights is None else weights[number].reshape(-1)[voxels]
        votes[rows, np.searchsorted(known, flat_labels[voxels])] += weight
        for neighbour in neighbours:
            votes[rows, np.searchsorted(known, flat_labels[neighbour])] += _NEIGHBOUR_SHARE * weight
    return votes


def _face_neighbours(voxels: Array, shape: tuple[int, ...]) -> list[Array]:
    """For each face, the flat indices of the voxels beyond it. At the border, that is the voxel itself."""
    indices = np.array(np.unravel_index(voxels, shape))
    steps = np.eye(len(shape), dtype=int)[..., None]
    return [np.ravel_multi_index(tuple(indices + step), shape, mode="clip") for step in (*steps, *-steps)]
