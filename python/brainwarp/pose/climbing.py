"""Gradient steps for many poses side by side, each of which may turn, shift and zoom."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._support.geometry import Array
from .affine_cost import AffineCost, Costs
from .poses import rotation, spins

_STEP_GROWTH = 1.1  # after a step that helped
_STEP_SHRINKAGE = 0.5  # after one that did not
_LEAST_SLOPE = 1e-30  # keeps a pose without a gradient from dividing by zero


class Candidates(NamedTuple):
    """Poses, and the merit of each. Higher is better."""

    poses: Array
    merits: Array


def merits_of(costs: Costs) -> Array:
    """The similarity, weighted by the overlap, as a few samples can agree well by chance."""
    return np.asarray((1 - costs.values) * np.sqrt(costs.overlaps))


@dataclass(frozen=True, kw_only=True)
class Climb:
    """Steepest descent of the cost. Each pose keeps a step that raises its merit, and shortens one that does not."""

    steps: int
    first_step_mm: float
    lever_mm: float
    """Turns are measured by how far they move a point at this distance from the centre."""
    may_zoom: bool

    def run(self, cost: AffineCost, poses: Array) -> Candidates:
        costs = cost(poses)
        gradients = costs.gradients
        merits = merits_of(costs)
        lengths_mm = np.full(len(poses), self.first_step_mm)
        for _ in range(self.steps):
            trials = self._stepped(poses, gradients, lengths_mm)
            trial_costs = cost(trials)
            trial_merits = merits_of(trial_costs)

            better = trial_merits > merits
            poses = np.where(better[:, None, None], trials, poses)
            gradients = np.where(better[:, None, None], trial_costs.gradients, gradients)
            merits = np.where(better, trial_merits, merits)
            lengths_mm = lengths_mm * np.where(better, _STEP_GROWTH, _STEP_SHRINKAGE)
        return Candidates(poses, merits)

    def _stepped(self, poses: Array, gradients: Array, lengths_mm: Array) -> Array:
        """Each pose, moved downhill by its own length."""
        matrices = poses[:, :, :-1]
        basis = spins(poses.shape[1])
        zoom_lever_mm = 2 * self.lever_mm  # the zoom changes more slowly than the angles

        # A matrix A becomes (I + E) A. A turn is an antisymmetric E, and a zoom a multiple of the identity.
        by_change = gradients[:, :, :-1] @ matrices.swapaxes(1, 2)
        by_turn = np.einsum("pij,kij->pk", by_change, basis) / self.lever_mm
        by_zoom = np.zeros((len(poses), 1))
        if self.may_zoom:
            by_zoom = np.einsum("pii->p", by_change)[:, None] / zoom_lever_mm
        by_shift = gradients[:, :, -1]

        slopes = np.linalg.norm(np.hstack([by_turn, by_zoom, by_shift]), axis=1)
        rates = -(lengths_mm / np.maximum(slopes, _LEAST_SLOPE))[:, None]
        turns = rotation(np.einsum("pk,kij->pij", rates * by_turn / self.lever_mm, basis))
        zooms = np.exp(rates * by_zoom / zoom_lever_mm)[:, None]
        shifts = rates * by_shift
        return np.dstack([(turns * zooms) @ matrices, poses[:, :, -1] + shifts])
