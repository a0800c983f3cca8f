"""The scores of a summary, taken at points spread over the fixed image's foreground."""

from typing import NotRequired, TypedDict

import numpy as np

from .._support.geometry import Array, Grid, Volume
from .._support.summary import Distances, InverseErrors, JacobianStatistics, Scores
from ..preparation.image import PreparedImage
from ..preparation.pair import Pair
from ..transform.maps import Maps
from ..transform.transform import jacobian_determinants

SMALLEST_LOGGED_JACOBIAN = 1e-3  # stands in for the determinant at a fold, which has no logarithm
_SAMPLE_POINTS = 10_000  # trades the scores' precision against time
_FEWEST_CORRELATED = 3  # any two points lie on a line


class Measurements(TypedDict):
    """The keys of a `Summary` that `measure` fills."""

    landmark_error_mm: NotRequired[Distances]
    scores: Scores
    jacobian: JacobianStatistics
    inverse_error_mm: InverseErrors


def measure(pair: Pair, brain: Volume, maps: Maps) -> Measurements:
    """Scores what a method found. The landmark error is there only if there are landmarks.

    The images are compared within the fixed one's `brain`, as that is what was matched. The maps must be sound over
    its whole foreground, and are measured there.
    """
    fixed, moving, marks = pair.fixed, pair.moving, pair.landmarks
    fixed_grid = fixed.image.grid
    points = _sample_points(fixed)
    brain_points = _sample_points(fixed.changed(foreground=brain))
    mapped = maps.forward(points)
    measurements = Measurements(
        scores=_similarity(fixed, moving, brain_points, maps.forward(brain_points)),
        jacobian=_jacobian_statistics(maps, points, step_mm=float(fixed_grid.spacing.min())),
        inverse_error_mm=_inverse_errors(maps, points, mapped, moving.image.grid),
    )
    if marks is None:
        return measurements
    return {"landmark_error_mm": distances_between(maps.forward(marks.fixed), marks.moving), **measurements}


def distances_between(points: Array, partners: Array) -> Distances:
    """The mean and the greatest distance from a point to its partner."""
    distances = np.linalg.norm(points - partners, axis=1)
    return Distances(mean=float(distances.mean()), max=float(distances.max()))


def _sample_points(image: PreparedImage) -> Array:
    region = image.sampling_region(image.foreground.grid, 0)
    return _nearest_voxel_centres(region.points(_SAMPLE_POINTS), image.image.grid)


def _nearest_voxel_centres(points: Array, grid: Grid) -> Array:
    """Where a user's resampling would meet the map."""
    return grid.points(np.rint(grid.indices(points)))


def _similarity(fixed: PreparedImage, moving: PreparedImage, points: Array, mapped: Array) -> Scores:
    fixed_values = fixed.image.at(points)
    moving_before = moving.image.at(points, outside=np.nan)
    moving_after = moving.image.at(mapped, outside=np.nan)
    return Scores(
        correlation_before=_correlation(fixed_values, moving_before),
        correlation_after=_correlation(fixed_values, moving_after),
        overlap=float(np.isfinite(moving_after).mean()),
    )


def _correlation(fixed_values: Array, moving_values: Array) -> float | None:
    """Pearson's, over the points in the moving image's field of view. None where it is not defined."""
    in_view = np.isfinite(moving_values)
    fixed_values = fixed_values[in_view]
    moving_values = moving_values[in_view]
    if len(fixed_values) < _FEWEST_CORRELATED or min(fixed_values.std(), moving_values.std()) == 0:
        return None
    return float(np.corrcoef(fixed_values, moving_values)[0, 1])


def _jacobian_statistics(maps: Maps, points: Array, step_mm: float) -> JacobianStatistics:
    determinants = jacobian_determinants(maps.forward, points, step_mm)
    logarithms = np.log(np.maximum(determinants, SMALLEST_LOGGED_JACOBIAN))
    return JacobianStatistics(
        min=float(determinants.min()),
        max=float(determinants.max()),
        sd_log=float(logarithms.std()),
        folded_percent=float(100 * np.mean(determinants <= 0)),
        lower_bound=maps.jacobian_bound,
        inverse_lower_bound=maps.inverse_jacobian_bound,
    )


def _inverse_errors(maps: Maps, fixed_points: Array, mapped: Array, moving_grid: Grid) -> InverseErrors:
    moving_points = _nearest_voxel_centres(mapped, moving_grid)
    return InverseErrors(
        from_fixed=distances_between(maps.inverse(mapped), fixed_points),
        from_moving=distances_between(maps.forward(maps.inverse(moving_points)), moving_points),
    )
