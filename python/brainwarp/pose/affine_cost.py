"""A metric between two images, as a function of the pose. `poses` says how a pose is written."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .. import _core, itk
from .._support.geometry import Array, Volume
from ..itk import bridge, protocols

_VARIANCE_FLOOR = 1e-3  # in normalized intensities, squared; keeps flat windows from correlating by their noise
_MOST_METRICS = 8  # each thread needs its own metric, which costs memory and time to initialize


@dataclass(frozen=True)
class CorrelationRatio:
    """How well one image's intensity predicts the other's, by any one function for the whole image."""

    bins: int


@dataclass(frozen=True)
class LocalCorrelation:
    """How well the images correlate within small windows."""

    radius_voxels: int


@dataclass(frozen=True)
class MutualInformation:
    """How well the intensities predict each other, even where one intensity stands for several tissues."""

    bins: int


Similarity = CorrelationRatio | LocalCorrelation | MutualInformation


class Costs(NamedTuple):
    """What is known of N poses."""

    values: Array
    """1 minus the similarity."""
    gradients: Array
    """N × D × (D + 1): the derivative of the value by each entry of the pose."""
    overlaps: Array
    """The share of the samples that land in the moving image."""


class AffineCost:
    """Evaluates many poses at once, side by side on the engine's threads.

    Args:
        similarity: What to measure.
        fixed: The image that is sampled.
        region: A mask of the samples, on the fixed image's grid.
        moving: The image that is interpolated.
        moving_mask: Where a sample may land, or None for anywhere in the moving image.
        centre: The fixed point that the poses are written about.
    """

    def __init__(
        self,
        similarity: Similarity,
        *,
        fixed: Volume,
        region: Volume,
        moving: Volume,
        moving_mask: Volume | None,
        centre: Array,
    ) -> None:
        self._similarity = similarity
        self._fixed = fixed
        self._moving = moving
        self._fixed_mask = bridge.mask_of(region)
        self._moving_mask = bridge.mask_of(moving_mask)
        self._centre = centre
        self._sample_count = np.count_nonzero(region.values)
        self._metrics: list[Any] = []  # the compiled module has a class for each dimension

    def __call__(self, poses: Array, with_gradients: bool = True) -> Costs:
        count, dimension = poses.shape[:2]
        while len(self._metrics) < min(count, _core.thread_count(), _MOST_METRICS):
            self._metrics.append(self._new_metric())

        # ITK's parameters are the matrix, row by row, and then the centre's displacement.
        matrices = poses[:, :, :-1].reshape(count, -1)
        displacements = poses[:, :, -1] - self._centre
        parameters = np.hstack([matrices, displacements])
        values, downhill, valid_counts = _core.evaluate_each(self._metrics, parameters, with_gradients)

        by_matrix = downhill[:, :-dimension].reshape(count, dimension, dimension)
        by_translation = downhill[:, -dimension:]
        gradients = -np.dstack([by_matrix, by_translation])
        if isinstance(self._similarity, MutualInformation):
            values = values + 2  # the normalized measure runs from -1 down to -2
        return Costs(values, gradients, overlaps=valid_counts / self._sample_count)

    def value_at(self, pose: Array) -> float:
        """The cost of a single pose."""
        return float(self(pose[None], with_gradients=False).values[0])

    def _new_metric(self) -> protocols.Metric:
        settings = {
            "MovingTransform": itk.AffineTransform[itk.D, len(self._centre)].New(Center=self._centre),
            "FixedImageMask": self._fixed_mask,
            "MovingImageMask": self._moving_mask,
        }
        if isinstance(self._similarity, LocalCorrelation):
            template = itk.LocalCorrelationMetric
            settings.update(Radius=self._similarity.radius_voxels, VarianceFloor=_VARIANCE_FLOOR)
        elif isinstance(self._similarity, MutualInformation):
            template = itk.NormalizedMutualInformationMetric
            settings.update(NumberOfHistogramBins=self._similarity.bins)
        else:
            template = itk.CorrelationRatioMetric
            settings.update(NumberOfHistogramBins=self._similarity.bins)
        metric: protocols.Metric = bridge.metric_of(template, self._fixed, self._moving, **settings)
        return metric
