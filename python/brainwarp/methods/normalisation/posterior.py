"""The maximum a posteriori estimate of a transform's parameters (section 3.2.1).

With residuals b, and a Gaussian prior of mean q₀ and covariance C₀, Gauss–Newton steps (equation 3.4) minimise

    bᵀb / (2σ²) + (q − q₀)ᵀ C₀⁻¹ (q − q₀) / 2

The noise σ² is estimated afresh at each step, as bᵀb over the effective degrees of freedom. So the prior counts for
more where the images match badly, or cover little. Unlike the chapter, we damp a step that does not help.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ... import itk
from ..._support.errors import InputError
from ..._support.geometry import Array
from ..._support.monitor import Monitor
from ..._support.summary import Posterior
from ...itk import bridge
from ...itk.protocols import MAPGaussNewtonOptimizer, TemplateDifferenceMetric

_LEFT_AFTER_A_STEP = 0.8  # the share of the work, for the progress; the number of steps is not known beforehand


class ParameterPrior(NamedTuple):
    """A Gaussian over a transform's parameters. A singular precision leaves some of them free."""

    mean: Array
    precision: Array


@dataclass(frozen=True, eq=False)
class PosteriorFit:
    """What a finished fit says of its own uncertainty."""

    optimizer: MAPGaussNewtonOptimizer
    main_metric: TemplateDifferenceMetric

    @cached_property
    def covariance(self) -> Array:
        """Of the transform's parameters, and then those of the intensity models."""
        return self.optimizer.GetPosteriorCovariance()

    def describe(self) -> Posterior:
        """The part of the summary that both methods give."""
        return {
            "sd": np.sqrt(np.diag(self.covariance)).tolist(),
            "intensity_parameters": np.asarray(self.main_metric.GetIntensityParameters()).tolist(),
            "mean_squared_difference": self.optimizer.GetCurrentMetricValue(),
            "degrees_of_freedom": self.optimizer.GetDegreesOfFreedom(),
        }


def maximise_posterior(
    metrics: Sequence[TemplateDifferenceMetric],
    prior: ParameterPrior | None,
    monitor: Monitor,
    **optimizer_settings: float,
) -> PosteriorFit:
    """Moves the transform that the metrics share to its most probable parameters.

    Raises:
        InputError: If no sample of the first metric lands within the moving image and its mask.
    """
    main_metric, *further_metrics = metrics
    optimizer: MAPGaussNewtonOptimizer = itk.MAPGaussNewtonOptimizer.New(Metric=main_metric, **optimizer_settings)
    for metric in further_metrics:
        optimizer.AddMetric(metric)
    if prior is not None:
        optimizer.SetGaussianPrior(prior.mean, prior.precision)

    costs = [main_metric.GetValue()]
    if main_metric.GetNumberOfValidPoints() == 0:
        raise InputError("The images do not overlap within their masks. Check the masks, or give a better initial.")

    def note_step() -> None:
        costs.append(optimizer.GetCurrentMetricValue())
        monitor.advance(1 - _LEFT_AFTER_A_STEP ** len(costs))

    optimizer.AddObserver(itk.IterationEvent(), note_step)
    bridge.run(optimizer)

    spacing_mm = float(np.mean(main_metric.GetFixedImage().GetSpacing()))
    monitor.record(spacing_mm, costs)
    return PosteriorFit(optimizer, main_metric)
