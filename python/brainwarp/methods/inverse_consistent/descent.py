"""The two kinds of step that a map of `consistent` takes: down the cost of equation 6, and towards the landmarks."""

import numpy as np

from ... import itk
from ..._support.geometry import Array
from ...itk import bridge
from ...itk.protocols import Metric, Regularizer
from ...pose.halfway import Halfway
from .directions import DirectionLevel

# The weights of the two energies at settings of 1. Each trades its term against the match of intensities.
_CONSISTENCY_WEIGHT = 0.3  # relative to the curvature of the intensity cost
_BENDING_WEIGHT = 2.5e-3

_ENERGY_LENGTHS_PER_SIDE = 10  # both regularizers measure in a tenth of the domain's side
_ENERGY_SPACING = 1.25  # of the samples' spacing; the energies are smooth, so a coarser grid saves time

# Multiples of the two terms' estimated curvatures. More takes shorter and safer steps.
_INTENSITY_CURVATURE = 3
_CONSISTENCY_CURVATURE = 4

_MOMENTUM = 0.7  # the share of the last step that is taken again
_BUTTERWORTH_POWER = 8  # higher cuts off more sharply, and rings more
_LANDMARK_RIDGE = 2e-3  # of the kernel's diagonal; close landmarks, which the series cannot part, then stay solvable


class Descent:
    """Gradient descent with momentum for one map, with its partner held.

    Both energies are diagonal in the harmonics, so their curvatures are known, and set each harmonic's step.
    """

    def __init__(
        self, own: DirectionLevel, partner: DirectionLevel, space: Halfway, *, smoothness: float, consistency: float
    ) -> None:
        dimension = space.dimension
        self._warp = own.warp
        self._harmonics = own.harmonics
        self._velocity: Array = np.zeros((dimension, len(own.harmonics)))

        self._intensity_cost: Metric = bridge.metric_of(
            itk.SquaredDifferenceMetric,
            own.image,
            partner.image,
            FixedImageMask=bridge.mask_of(own.mask),
            MovingImageMask=bridge.mask_of(partner.mask),
            MovingTransform=own.warp,
        )
        steepness = own.mean_squared_gradient + partner.mean_squared_gradient

        length_mm = space.side_mm / _ENERGY_LENGTHS_PER_SIDE
        consistency_weight = consistency * _CONSISTENCY_WEIGHT * steepness * length_mm**2
        bending_weight = smoothness * _BENDING_WEIGHT
        inconsistency = itk.InverseConsistencyRegularizer[itk.D, dimension].New(PartnerTransform=partner.warp)
        bending = itk.BendingEnergyRegularizer[itk.D, dimension].New()
        self._energies: list[tuple[Regularizer, float]] = [
            (inconsistency, consistency_weight),
            (bending, bending_weight),
        ]
        energy_grid = space.grid(_ENERGY_SPACING * float(own.image.grid.spacing[0]))
        self._energy_domain = bridge.domain_of(energy_grid)

        radians_per_mm = 2 * np.pi * own.harmonics / space.side_mm
        bending_curvature = 2 * length_mm**2 * radians_per_mm**4
        self._curvature = (
            _INTENSITY_CURVATURE * steepness
            + _CONSISTENCY_CURVATURE * consistency_weight / length_mm**2
            + bending_weight * bending_curvature
        )

    def aim(self, cutoff: float) -> float:
        """Works out the next step, and returns the intensity cost. Intensities move few harmonics above the cutoff."""
        cost, downhill = self._intensity_cost.GetValueAndDerivative()
        attenuation = 1 + (self._harmonics / cutoff) ** _BUTTERWORTH_POWER
        force = np.reshape(downhill, self._velocity.shape) / attenuation
        for energy, weight in self._energies:
            downhill = energy.GetDerivative(self._warp, self._energy_domain)
            force += weight * np.reshape(downhill, force.shape)
        self._velocity = _MOMENTUM * self._velocity + force / self._curvature
        return float(cost)

    def step(self) -> None:
        self._warp.UpdateTransformParameters(self._velocity.ravel(), 1.0)


def meet_landmarks(own: DirectionLevel, partner: DirectionLevel) -> None:
    """Adds the periodic thin-plate spline that takes back the landmarks' errors, as far as the series holds it."""
    if own.landmarks is None or partner.landmarks is None:
        return
    points = own.landmarks.tolist()
    errors = partner.landmarks - [own.warp.TransformPoint(point) for point in points]

    # The value of each function at each landmark. Every component has the same functions, so the first will do.
    functions = np.empty((len(points), len(own.harmonics)))
    for row, point in enumerate(points):
        jacobian = np.asarray(own.warp.ComputeJacobianWithRespectToParameters(point))
        functions[row] = jacobian[0, : len(own.harmonics)]

    # A harmonic's bending energy grows as its fourth power, so the spline of least energy uses it that much less.
    landmark_splines = functions / np.maximum(own.harmonics, 1) ** 4
    kernel = landmark_splines @ functions.T
    ridge = _LANDMARK_RIDGE * kernel[0, 0] * np.eye(len(points))
    weights = np.linalg.solve(kernel + ridge, errors)
    own.warp.UpdateTransformParameters((weights.T @ landmark_splines).ravel(), 1.0)
