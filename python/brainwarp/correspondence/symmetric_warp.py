"""The C++ filter that warps two images towards each other, in this package's terms."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypedDict

import numpy as np

from .. import itk
from .._support.geometry import Array, Volume
from ..itk import bridge, protocols
from ..transform.maps import Maps
from ..transform.transform import Transform


class Stage(TypedDict, total=False):
    """One entry of the schedule. itkSymmetricRegistrationStage.h has the meanings and the defaults."""

    SampleHalvings: int
    FieldHalvings: int
    NumberOfIterations: int
    ImageSigma: float
    WindowRadius: int
    VarianceFloor: float
    LeastWeight: float
    DifferenceWeight: float
    ShearModulus: float
    BulkModulus: float
    ExpectedAgreement: float
    AgreementSigma: float
    StepLength: float
    FinalStepLength: float
    StepSigma: float
    GradientFloor: float


class Channel(NamedTuple):
    """Two images to be matched, and how much each similarity counts for them."""

    fixed: Volume
    moving: Volume
    correlation_weight: float = 1
    difference_weight: float = 0


class Iteration(NamedTuple):
    stage: int
    cost: float
    agreement: float
    """The mean squared local correlation at the stage's start."""
    done: float


@dataclass(frozen=True, eq=False, kw_only=True)
class SymmetricWarp:
    """The filter's inputs. Each side's weight and smoothness lie on the grid of its channels."""

    channels: Sequence[Channel]
    affine: Array
    schedule: Sequence[Stage]
    spacing_mm: float
    margin_mm: float
    smoothness: float = 1
    fixed_weight: Volume | None = None
    moving_weight: Volume | None = None
    fixed_smoothness: Volume | None = None
    moving_smoothness: Volume | None = None

    def fit(self, observe: Callable[[Iteration], None] = lambda _: None) -> Maps:
        registration = self._filter()

        def report() -> None:
            stage, cost = registration.GetCurrentStage(), registration.GetCurrentMetricValue()
            observe(Iteration(stage, cost, registration.GetCurrentAgreement(), registration.GetProgress()))

        registration.AddObserver(itk.IterationEvent(), report)
        try:
            registration.Update()
        finally:
            registration.RemoveAllObservers()  # the observer holds the filter, and so its fields
        volume_change = float(np.linalg.det(self.affine))
        return Maps(
            forward=Transform([bridge.volume_of(registration.GetForwardField()), self.affine]),
            inverse=Transform([bridge.volume_of(registration.GetInverseField()), np.linalg.inv(self.affine)]),
            jacobian_bound=registration.GetForwardJacobianLowerBound() * volume_change,
            inverse_jacobian_bound=registration.GetInverseJacobianLowerBound() / volume_change,
        )

    def _filter(self) -> protocols.SymmetricRegistrationFilter:
        dimension = len(self.affine) - 1
        scalars = itk.Image[itk.F, dimension]
        vectors = itk.Image[itk.Vector[itk.D, dimension], dimension]
        images = {
            "FixedWeightImage": self.fixed_weight,
            "MovingWeightImage": self.moving_weight,
            "FixedSmoothnessImage": self.fixed_smoothness,
            "MovingSmoothnessImage": self.moving_smoothness,
        }
        registration: protocols.SymmetricRegistrationFilter = itk.SymmetricRegistrationFilter[scalars, vectors].New(
            AffineTransform=bridge.affine_of(self.affine),
            Spacing=self.spacing_mm,
            Margin=self.margin_mm,
            Smoothness=self.smoothness,
            **{name: _float_image(volume) for name, volume in images.items() if volume is not None},
        )
        for channel in self.channels:
            fixed, moving = _float_image(channel.fixed), _float_image(channel.moving)
            registration.AddChannel(fixed, moving, channel.correlation_weight, channel.difference_weight)
        for stage in self.schedule:
            registration.AddStage(itk.SymmetricRegistrationStage(**stage))
        return registration


def _float_image(volume: Volume) -> protocols.Image:
    return bridge.image_of(Volume(np.ascontiguousarray(volume.values, np.float32), volume.grid))
