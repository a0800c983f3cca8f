"""The poses that the search starts from: those that the headers suggest, and every rotation."""

from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from .._support.geometry import Array
from .._support.threads import in_parallel
from ..preparation.image import PreparedImage
from .centres import centroid, cores
from .poses import pose_of

_MOVING_CORES = 3  # the larger image may hold a neck and shoulders beside the cranium
_SLAB_SHIFT = 0.4  # of the moving radius; a slab's centre may be this far from the head's
_SCATTER_SPACING = 0.25  # of a part's radius; a pose climbs to its place from half as far
_MOST_PLACES = 10_000
_STEP_DEGREES_2D = 10
_ROTATIONS_3D = 900  # puts every rotation within about 20 degrees of one of them
_SPIRAL_PSI = 1.533751168755204  # the root of x⁴ = x + 4


class StartingPoses(NamedTuple):
    from_headers: Array
    """A few poses in which both heads face as their headers say."""
    rotated: Array
    """Every rotation, at each pairing of centres."""


class _Pairing(NamedTuple):
    """Two points that may be the same place in the head."""

    fixed: Array
    moving: Array


def starting_poses(fixed: PreparedImage, moving: PreparedImage, centre: Array, zoom: float) -> StartingPoses:
    """Poses about `centre`, which is the fixed centroid. `zoom` is the moving head's size over the fixed one's."""
    dimension = len(centre)
    identity = np.eye(dimension)
    fixed_cores, moving_cores = in_parallel(lambda: cores(fixed, most=1), lambda: cores(moving, most=_MOVING_CORES))
    pairings = [_Pairing(centre, centroid(moving))]
    pairings += [_Pairing(*points) for points in product(fixed_cores, moving_cores)]

    unmoved = pose_of(np.eye(dimension + 1), centre)
    upright = _poses_at(pairings, zoom * identity[None], centre)
    shifted = np.repeat(upright[:1], 2 * dimension, axis=0)
    shifted[:, :, -1] += _SLAB_SHIFT * moving.radius_mm * np.vstack([identity, -identity])

    rotations = _even_rotations_2d() if dimension == 2 else _even_rotations_3d()
    return StartingPoses(
        from_headers=np.concatenate([unmoved[None], upright, shifted]),
        rotated=_poses_at(pairings, zoom * rotations, centre),
    )


def scattered_poses(fixed: PreparedImage, moving: PreparedImage, zoom: float) -> Array:
    """Poses about the fixed centroid that put it all over the moving foreground, facing as the headers say."""
    grid = moving.foreground.grid.coarsened(_SCATTER_SPACING * zoom * fixed.radius_mm)
    places = moving.foreground_with_rim(grid, rim_mm=0).points(_MOST_PLACES)
    matrices = np.tile(zoom * np.eye(grid.dimension), (len(places), 1, 1))
    return np.dstack([matrices, places])


def _poses_at(pairings: list[_Pairing], matrices: Array, centre: Array) -> Array:
    """For each pairing and each matrix, the pose that takes the pairing's fixed point to its moving one."""
    poses = []
    for pairing in pairings:
        translations = pairing.moving + matrices @ (centre - pairing.fixed)
        poses.append(np.dstack([matrices, translations]))
    return np.concatenate(poses)


def _even_rotations_2d() -> Array:
    angles = np.radians(np.arange(0, 360, _STEP_DEGREES_2D))
    cos, sin = np.cos(angles), np.sin(angles)
    return np.moveaxis(np.array([[cos, -sin], [sin, cos]]), -1, 0)


def _even_rotations_3d() -> Array:
    """Unit quaternions on Alexa's super-Fibonacci spiral, as matrices."""
    steps = np.arange(_ROTATIONS_3D) + 0.5
    inner_radius = np.sqrt(steps / _ROTATIONS_3D)
    outer_radius = np.sqrt(1 - steps / _ROTATIONS_3D)
    inner_angle = 2 * np.pi * steps / np.sqrt(2)
    outer_angle = 2 * np.pi * steps / _SPIRAL_PSI
    quaternions = np.column_stack(
        [
            inner_radius * np.sin(inner_angle),
            inner_radius * np.cos(inner_angle),
            outer_radius * np.sin(outer_angle),
            outer_radius * np.cos(outer_angle),
        ]
    )
    return np.asarray(Rotation.from_quat(quaternions).as_matrix())
