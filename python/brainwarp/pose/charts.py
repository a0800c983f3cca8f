"""Charts: the poses near a starting one, as a function of parameters that an optimizer can treat alike.

The parameters are zero at the start, and a unit of each moves the samples by about the same distance.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from .._support.geometry import Array
from .poses import rotation, spins


@dataclass(frozen=True, eq=False)
class ChartOrigin:
    """Where a chart starts, and what scales its parameters."""

    pose: Array
    covariance: Array
    """Of the fixed samples' positions, in mm²."""
    unit_mm: float
    """How far a unit of each parameter should move the samples in the moving space."""


class ChartPoint(NamedTuple):
    pose: Array
    tangents: Array
    """The pose's derivative by each parameter."""


class Chart(Protocol):
    parameter_count: int

    def at(self, parameters: Array) -> ChartPoint: ...


ChartMaker = Callable[[ChartOrigin], Chart]


class AffineChart:
    """Every entry of the pose is free. They are mixed so as to whiten the samples' positions."""

    def __init__(self, origin: ChartOrigin) -> None:
        dimension = len(origin.pose)
        whitening = np.eye(dimension + 1)
        whitening[:-1, :-1] = np.linalg.inv(np.linalg.cholesky(origin.covariance))
        single_entries = np.eye(origin.pose.size).reshape(-1, *origin.pose.shape)

        self.parameter_count = origin.pose.size
        self._start = origin.pose
        self._tangents = (origin.unit_mm * single_entries) @ whitening

    def at(self, parameters: Array) -> ChartPoint:
        change = np.einsum("k,kij->ij", parameters, self._tangents)
        return ChartPoint(self._start + change, self._tangents)


class RigidChart:
    """The parameters are turns, and then shifts.

    With `plane`, two orthonormal rows in the moving space, the pose only turns and shifts within that plane.
    """

    def __init__(self, origin: ChartOrigin, plane: Array | None = None) -> None:
        self._matrix = origin.pose[:, :-1]
        self._translation = origin.pose[:, -1]
        self._unit_mm = origin.unit_mm
        self._axes = np.eye(len(origin.pose)) if plane is None else plane

        unit_spins = []
        for spin in self._axes.T @ spins(len(self._axes)) @ self._axes:
            velocity = spin @ self._matrix
            mm_per_radian = np.sqrt(np.trace(velocity @ origin.covariance @ velocity.T))  # root mean square
            unit_spins.append(spin * origin.unit_mm / mm_per_radian)
        self._spins = np.array(unit_spins)
        self.parameter_count = len(self._spins) + len(self._axes)

    def at(self, parameters: Array) -> ChartPoint:
        turn_count = len(self._spins)
        spin = np.einsum("k,kij->ij", parameters[:turn_count], self._spins)
        turn = rotation(spin)
        shift = (self._unit_mm * parameters[turn_count:]) @ self._axes
        pose = np.column_stack([turn @ self._matrix, self._translation + shift])

        # The Cayley transform R of S has the derivative dR = (I - S/2)⁻¹ dS (I + R) / 2.
        identity = np.eye(len(turn))
        turn_derivatives = np.linalg.inv(identity - spin / 2) @ self._spins @ (identity + turn) / 2
        tangents = np.zeros((self.parameter_count, *pose.shape))
        tangents[:turn_count, :, :-1] = turn_derivatives @ self._matrix
        tangents[turn_count:, :, -1] = self._unit_mm * self._axes
        return ChartPoint(pose, tangents)
