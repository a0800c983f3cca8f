"""A metric as a function of an affine map, and the rotations that keep such a map rigid."""

from itertools import combinations
from typing import Any

import numpy as np

from .. import _core, itk
from .._support.geometry import Array, Volume, homogeneous
from ..itk import bridge


class AffineCost:
    """A pose is the D × (D + 1) matrix [A t] of x -> A (x - centre) + t."""

    def __init__(
        self,
        template: Any,
        fixed: Volume,
        region: Volume,
        moving: Volume,
        moving_mask: Volume | None,
        centre: Array,
        **settings: Any,
    ) -> None:
        self._centre = centre
        self._samples = np.count_nonzero(region.values)
        masks = {"FixedImageMask": bridge.mask_of(region), "MovingImageMask": bridge.mask_of(moving_mask)}
        self._metrics: list[Any] = []

        def copy() -> Any:
            transform = itk.AffineTransform[itk.D, len(centre)].New(Center=centre)
            return bridge.metric_of(template, fixed, moving, MovingTransform=transform, **masks, **settings)

        self._copy = copy

    def __call__(self, poses: Array, with_gradients: bool = True) -> tuple[Array, Array, Array]:
        """For each pose: the cost, its gradient, and the share of the samples that land in the moving image."""
        count, n = poses.shape[:2]
        parameters = np.hstack([poses[:, :, :n].reshape(count, -1), poses[:, :, n] - self._centre])
        while len(self._metrics) < min(count, _core.thread_count(), 8):  # one for each thread
            self._metrics.append(self._copy())
        costs, downhill, valid = _core.evaluate_each(self._metrics, parameters, with_gradients)
        gradients = -np.dstack([downhill[:, : n * n].reshape(count, n, n), downhill[:, n * n :]])
        return costs, gradients, valid / self._samples


def pose_of(affine: Array, centre: Array) -> Array:
    return np.asarray(affine @ homogeneous(np.eye(len(centre)), centre))[:-1]


def affine_of(pose: Array, centre: Array) -> Array:
    return homogeneous(pose[:, :-1], pose[:, -1] - pose[:, :-1] @ centre)


def spins(dimension: int) -> Array:
    """A basis of the antisymmetric matrices: the small turns in each coordinate plane."""
    axes = np.eye(dimension)
    return np.array([np.outer(b, a) - np.outer(a, b) for a, b in combinations(axes, 2)])


def rotation(spin: Array) -> Array:
    """The Cayley transform of antisymmetric matrices: exactly orthogonal, and exp(spin) to second order."""
    identity = np.eye(spin.shape[-1])
    return np.asarray(np.linalg.solve(identity - spin / 2, identity + spin / 2))
