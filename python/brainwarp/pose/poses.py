"""Poses: affine maps written about a centre, and the rotations that keep them rigid.

A pose is the D × (D + 1) matrix [A t] of the map x -> A (x - centre) + t, from fixed to moving points. With the centre
in the middle of the head, changing A turns the head without shifting it. Many poses are stacked along a first axis.
"""

from itertools import combinations

import numpy as np

from .._support.geometry import Array, homogeneous


def pose_of(affine: Array, centre: Array) -> Array:
    """The pose of a homogeneous matrix."""
    from_centre = homogeneous(np.eye(len(centre)), centre)
    return np.asarray(affine @ from_centre)[:-1]


def affine_of(pose: Array, centre: Array) -> Array:
    """The homogeneous matrix of a pose."""
    matrix = pose[:, :-1]
    return homogeneous(matrix, pose[:, -1] - matrix @ centre)


def spins(dimension: int) -> Array:
    """A basis of the antisymmetric matrices: the small turns in each coordinate plane."""
    planes = combinations(np.eye(dimension), 2)
    return np.array([np.outer(second, first) - np.outer(first, second) for first, second in planes])


def rotation(spin: Array) -> Array:
    """The Cayley transform of antisymmetric matrices: exactly orthogonal, and exp(spin) to second order."""
    identity = np.eye(spin.shape[-1])
    return np.asarray(np.linalg.solve(identity - spin / 2, identity + spin / 2))
