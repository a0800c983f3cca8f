"""Locally weighted voting (Artaechevarria, Muñoz-Barrutia and Ortiz-de-Solórzano)."""

from collections.abc import Sequence

import numpy as np

from .._support.geometry import Array, Volume

_NEIGHBOUR = 0.35  # the weight of an atlas's label one voxel away, as a share of its own
_FLOOR = 1e-3  # of a squared difference, where the foreground's 99th percentile is 1
_TABLE_CELLS = 8_000_000


def trust(target: Volume, atlas: Volume, radius_mm: float) -> Array:
    """The weight of a registered atlas at each voxel: one over its local mean squared difference.

    A line that is fitted over a wide window first takes the atlas's intensities to the target's, so that bias
    fields and scanners do not count.
    """
    grid, ours, theirs = target.grid, target.values, atlas.values
    coarse = grid.coarsened(radius_mm / 16)

    def wide(values: Array) -> Array:
        return Volume(values, grid).smoothed(coarse, radius_mm / 8).values

    mean_ours, mean_theirs = wide(ours), wide(theirs)
    slope = (wide(ours * theirs) - mean_ours * mean_theirs) / (wide(theirs**2) - mean_theirs**2 + _FLOOR / 10)
    slope, offset = (
        Volume(v, coarse).padded(1).resampled(grid).values for v in (slope, mean_ours - slope * mean_theirs)
    )
    squares = Volume((ours - slope * theirs - offset) ** 2, grid).smoothed(grid, radius_mm / 60).values
    return np.asarray(_FLOOR / (squares + _FLOOR))


def _beside(voxels: Array, shape: tuple[int, ...]) -> list[Array]:
    """The flat indices of each face's neighbour; at the border, the voxel's own."""
    indices, steps = np.array(np.unravel_index(voxels, shape)), np.eye(len(shape), dtype=int)[..., None]
    return [np.ravel_multi_index(tuple(indices + step), shape, "clip") for step in (*steps, *-steps)]


def elect(labels: Sequence[Array], weights: Sequence[Array] | None, known: Array) -> Array:
    """The label with the most votes at each voxel; of equals, the least. `known` lists all the labels, in order.

    With weights, where the atlases disagree, each also votes for the labels beside the voxel, as it may be slightly
    off. The arrays may be mapped files, which are read a part at a time.
    """
    result, flat = np.empty(labels[0].size, known.dtype), [atlas.reshape(-1) for atlas in labels]
    step = max(min(_TABLE_CELLS // max(len(known), len(labels)), 500_000), 1)
    for start in range(0, result.size, step):
        ballots = np.array([atlas[start : start + step] for atlas in flat])
        result[start : start + step] = ballots[0]
        disputed = start + np.flatnonzero((ballots != ballots[0]).any(axis=0))
        votes, rows = np.zeros((len(disputed), len(known))), np.arange(len(disputed))
        beside = [] if weights is None else _beside(disputed, labels[0].shape)
        for k, atlas in enumerate(flat):
            weight = 1 if weights is None else weights[k].reshape(-1)[disputed]
            for voxels, share in ((disputed, 1), *((neighbours, _NEIGHBOUR) for neighbours in beside)):
                votes[rows, np.searchsorted(known, atlas[voxels])] += share * weight
        result[disputed] = known[votes.argmax(axis=1)]
    return result.reshape(labels[0].shape)
