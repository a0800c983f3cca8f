"""Locally weighted voting (Artaechevarria, Muñoz-Barrutia and Ortiz-de-Solórzano)."""

from collections.abc import Sequence

import numpy as np

from ..geometry import Array, Volume

_POWER = 2.0
_FLOOR = 1e-4  # of a squared difference, where the foreground's 99th percentile is 1
_TABLE_CELLS = 8_000_000


def trust(target: Volume, atlas: Volume, radius_mm: float) -> Array:
    """The weight of a registered atlas at each voxel: its local mean squared difference, to a negative power.

    A line that is fitted over a wide window first takes the atlas's intensities to the target's, so that bias
    fields and scanners do not count.
    """
    grid, ours, theirs = target.grid, target.values, atlas.values
    coarse = grid.coarsened(radius_mm / 16)

    def wide(values: Array) -> Array:
        return Volume(values, grid).smoothed(coarse, radius_mm / 8).values

    mean_ours, mean_theirs = wide(ours), wide(theirs)
    slope = (wide(ours * theirs) - mean_ours * mean_theirs) / (wide(theirs**2) - mean_theirs**2 + _FLOOR)
    slope, offset = (
        Volume(v, coarse).padded(1).resampled(grid).values for v in (slope, mean_ours - slope * mean_theirs)
    )
    squares = Volume((ours - slope * theirs - offset) ** 2, grid).smoothed(grid, radius_mm / 60).values
    return np.asarray((_FLOOR / (squares + _FLOOR)) ** np.float32(_POWER))


def elect(labels: Sequence[Array], weights: Sequence[Array] | None, known: Array) -> Array:
    """The label with the most weight at each voxel; of equals, the least. `known` lists all the labels, in order.

    The arrays may be mapped files, which are read a part at a time.
    """
    result = np.empty(labels[0].size, known.dtype)
    step = max(min(_TABLE_CELLS // max(len(known), len(labels)), 500_000), 1)
    for start in range(0, result.size, step):
        part = slice(start, start + step)
        ballots = np.array([atlas.reshape(-1)[part] for atlas in labels])
        result[part] = ballots[0]
        disputed = np.flatnonzero((ballots != ballots[0]).any(axis=0))
        votes, voxels = np.zeros((len(disputed), len(known))), np.arange(len(disputed))
        for k, ballot in enumerate(ballots):
            weight = 1 if weights is None else weights[k].reshape(-1)[part][disputed]
            votes[voxels, np.searchsorted(known, ballot[disputed])] += weight
        result[start + disputed] = known[votes.argmax(axis=1)]
    return result.reshape(labels[0].shape)
