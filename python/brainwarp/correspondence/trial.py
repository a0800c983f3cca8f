"""A first coarse warp. It corrects the affine map, and lays tissue on tissue so that intensities can be compared."""

import numpy as np

from .._support.geometry import Array, apply_affine, fitted_affine
from ..transform.transform import Transform
from .images import OVER_SCALP_WEIGHT, Correspondence
from .symmetric_warp import Stage

# As shares of the radius.
_SPACING = {2: 1 / 34, 3: 1 / 17}  # by dimension
_BLUR = 1 / 24
_LEAST_CHANGE = 1 / 100  # of the affine map, as a mean distance; less is the coarse warp's own error

_MOST_STRAIN = 0.25  # of that change; more comes from a thin slab, which does not fix the zoom across it
_POINTS = 5000


def trial_warp(images: Correspondence) -> Transform:
    """From fixed to moving points."""
    radius_mm = images.fixed.radius_mm
    schedule = [
        Stage(
            FieldHalvings=halvings,
            NumberOfIterations=16,
            ImageSigma=_BLUR * radius_mm,
            VarianceFloor=1e-3,
            LeastWeight=OVER_SCALP_WEIGHT if images.skulls == "both" else 0,
            ShearModulus=0.2,
            BulkModulus=0.05,
            StepSigma=1,
        )
        for halvings in (2, 1)
    ]
    spacing_mm = _SPACING[images.pair.dimension] * radius_mm
    return images.symmetric_warp(schedule, spacing_mm, smoothness=1).fit().forward


def affine_part(trial: Transform, images: Correspondence) -> Array:
    """The affine map that fits the trial best. A linear fit follows the outline, and zooms a little too much."""
    points = images.fixed.sampling_region(images.fixed.foreground.grid, rim_mm=0).points(_POINTS)
    change = fitted_affine(points, apply_affine(np.linalg.inv(images.affine), trial(points)))
    distance_mm = np.linalg.norm(apply_affine(change, points) - points, axis=1).mean()
    strain = np.linalg.norm(change[:-1, :-1] - np.eye(len(change) - 1), ord=2)
    if distance_mm < _LEAST_CHANGE * images.fixed.radius_mm or strain > _MOST_STRAIN:
        return images.affine
    return images.affine @ change
