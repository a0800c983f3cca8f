"""One level of a linear registration: a metric, minimized over the poses that a chart reaches."""

from typing import Literal, NamedTuple

import numpy as np
from scipy import optimize

from .._support.geometry import Array, Volume, zoom_of
from ..preparation.image import PreparedImage
from .affine_cost import AffineCost, CorrelationRatio, LocalCorrelation, MutualInformation, Similarity
from .charts import Chart, ChartMaker, ChartOrigin
from .climbing import merits_of
from .poses import affine_of, pose_of

OptimizerName = Literal["gradient", "simplex"]
Measure = Literal["correlation ratio", "local correlation", "mutual information"]

UNSMOOTHED = 0.0
"""The spacing of the level that has the images as they were given."""
MOST_ITERATIONS = 100
"""Of L-BFGS on one level, unless fewer are asked for."""

# Lengths, as the number of them in the fixed foreground's radius.
_COARSE_VOXELS_PER_RADIUS = {2: 24, 3: 16}  # by dimension
_SAMPLES_PER_RADIUS = {2: 400, 3: 50}  # by dimension, on the unsmoothed level; trades precision for time
_RIMS_PER_RADIUS = 35  # the least background that is sampled about the foreground, so that its outline counts
_SPREADS_PER_RADIUS = 8  # the least spread of the samples, so that a thin slab does not get huge steps

_SPREAD_POINTS = 20_000  # enough to estimate the samples' mean and covariance
_WINDOW_RADIUS_VOXELS = 2
_ROOT_SAMPLES_PER_BIN = 4  # the bins grow with the square root of the sample count, so that each stays well filled
_FEWEST_BINS = 8
_MOST_BINS = 256
_MOST_JOINT_BINS = 32  # along each side of a joint histogram

_TOLERANCE_VOXELS = 5e-3  # a step this short ends a level
_UNSMOOTHED_TOLERANCE_VOXELS = 3e-4  # tighter, as no level follows
_FEWEST_ITERATIONS = 3  # L-BFGS's first steps may be short, before it has learnt the curvature
_LBFGS_OPTIONS = {"maxls": 8, "maxcor": 20, "ftol": 0, "gtol": 0}  # SciPy's own tolerances are off
_FIRST_SIMPLEX_VOXELS = 0.5
_LAST_SIMPLEX_TOLERANCES = 4  # the simplex's size at which it stops


class Fit(NamedTuple):
    affine: Array
    """From fixed to moving points."""
    costs: list[float]
    """After each iteration."""


class Refinement:
    """Improves affine maps on one level of the pyramids.

    Args:
        fixed: The image that is sampled.
        moving: The other image.
        spacing_mm: Of the fixed image's level, or `UNSMOOTHED`.
        zoom: The moving head's size over the fixed one's, which scales the moving level's spacing.
        measure: The similarity to maximize.
    """

    def __init__(
        self,
        fixed: PreparedImage,
        moving: PreparedImage,
        spacing_mm: float,
        zoom: float,
        measure: Measure = "correlation ratio",
    ) -> None:
        if spacing_mm == UNSMOOTHED:
            fixed_level = _subsampled(fixed)
            self._tolerance_voxels = _UNSMOOTHED_TOLERANCE_VOXELS
        else:
            fixed_level = fixed.level(spacing_mm)
            self._tolerance_voxels = _TOLERANCE_VOXELS
        moving_level = moving.level(spacing_mm * zoom)
        grid = fixed_level.grid
        self.voxel_mm: float = grid.voxel_volume ** (1 / grid.dimension)

        rim_mm = max(spacing_mm / 2, fixed.radius_mm / _RIMS_PER_RADIUS)
        region = fixed.sampling_region(grid, rim_mm)
        points = region.points(_SPREAD_POINTS)
        least_spread_mm = fixed.radius_mm / _SPREADS_PER_RADIUS
        self._centre = points.mean(axis=0)
        self._covariance = np.cov(points.T, bias=True) + np.eye(grid.dimension) * least_spread_mm**2

        self._cost = AffineCost(
            _similarity(region, measure),
            fixed=fixed_level,
            region=region,
            moving=moving_level,
            moving_mask=moving.usable_on(moving_level.grid),
            centre=self._centre,
        )

    def cost_of(self, affine: Array) -> float:
        """1 minus the images' similarity under a map from fixed to moving points."""
        return self._cost.value_at(pose_of(affine, self._centre))

    def merit_of(self, affine: Array) -> float:
        """The similarity, weighted by the overlap, by which maps that lie far apart can be compared."""
        return float(merits_of(self._cost(pose_of(affine, self._centre)[None], with_gradients=False))[0])

    def distance_mm(self, affine: Array, other: Array) -> float:
        """The root mean square distance between where two maps put the samples, in the fixed image's mm."""
        difference = pose_of(np.linalg.solve(affine, other), self._centre) - pose_of(np.eye(len(affine)), self._centre)
        matrix, shift = difference[:, :-1], difference[:, -1]
        return float(np.sqrt(np.trace(matrix @ self._covariance @ matrix.T) + shift @ shift))

    def fit(
        self,
        affine: Array,
        make_chart: ChartMaker,
        optimizer: OptimizerName = "gradient",
        most_iterations: int = MOST_ITERATIONS,
    ) -> Fit:
        """Minimizes the cost from that map, over a chart whose unit is one voxel."""
        origin = ChartOrigin(pose_of(affine, self._centre), self._covariance, unit_mm=zoom_of(affine) * self.voxel_mm)
        chart = make_chart(origin)
        minimum, costs = (
            self._by_simplex(chart) if optimizer == "simplex" else self._by_gradient(chart, most_iterations)
        )
        pose = chart.at(minimum.x).pose
        return Fit(affine_of(pose, self._centre), costs or [float(minimum.fun)])

    def _by_gradient(self, chart: Chart, most_iterations: int) -> tuple[optimize.OptimizeResult, list[float]]:
        history: list[float] = []
        previous = np.zeros(chart.parameter_count)

        def cost_and_gradient(parameters: Array) -> tuple[float, Array]:
            pose, tangents = chart.at(parameters)
            costs = self._cost(pose[None])
            return float(costs.values[0]), np.einsum("kij,ij->k", tangents, costs.gradients[0])

        def stop_when_still(intermediate_result: optimize.OptimizeResult) -> None:  # SciPy needs this argument's name
            nonlocal previous
            history.append(intermediate_result.fun)
            step_voxels = np.linalg.norm(intermediate_result.x - previous)
            previous = intermediate_result.x.copy()
            if len(history) >= _FEWEST_ITERATIONS and step_voxels < self._tolerance_voxels:
                raise StopIteration

        minimum = optimize.minimize(
            cost_and_gradient,
            previous,
            jac=True,
            method="L-BFGS-B",
            callback=stop_when_still,
            options={**_LBFGS_OPTIONS, "maxiter": most_iterations},
        )
        return minimum, history

    def _by_simplex(self, chart: Chart) -> tuple[optimize.OptimizeResult, list[float]]:
        history: list[float] = []
        count = chart.parameter_count
        minimum = optimize.minimize(
            lambda parameters: self._cost.value_at(chart.at(parameters).pose),
            np.zeros(count),
            method="Nelder-Mead",
            callback=lambda intermediate_result: history.append(intermediate_result.fun),
            options={
                "initial_simplex": _FIRST_SIMPLEX_VOXELS * unit_simplex(count),
                "adaptive": True,
                "xatol": _LAST_SIMPLEX_TOLERANCES * self._tolerance_voxels,
                "fatol": np.inf,
            },
        )
        return minimum, history


def coarse_spacing_mm(fixed: PreparedImage) -> float:
    """Of the level that takes over from the search."""
    return fixed.radius_mm / _COARSE_VOXELS_PER_RADIUS[fixed.image.grid.dimension]


def unit_simplex(dimension: int) -> Array:
    """The origin, and a unit step along each axis, as rows."""
    return np.eye(dimension + 1, dimension, k=-1)


def _subsampled(fixed: PreparedImage) -> Volume:
    """Every few voxels of the image, without smoothing."""
    native = fixed.image.grid
    grid = native.coarsened(fixed.radius_mm / _SAMPLES_PER_RADIUS[native.dimension], whole_steps=True)
    starts = np.rint(native.indices(grid.origin)).astype(int)
    steps = np.rint(grid.spacing / native.spacing).astype(int)
    slices_xyz = tuple(slice(start, None, step) for start, step in zip(starts, steps, strict=True))
    return Volume(fixed.image.values[slices_xyz[::-1]], grid)


def _similarity(region: Volume, measure: Measure) -> Similarity:
    if measure == "local correlation":
        return LocalCorrelation(radius_voxels=_WINDOW_RADIUS_VOXELS)
    bins = np.sqrt(np.count_nonzero(region.values)) / _ROOT_SAMPLES_PER_BIN
    if measure == "mutual information":
        return MutualInformation(bins=int(np.clip(bins, _FEWEST_BINS, _MOST_JOINT_BINS)))
    return CorrelationRatio(bins=int(np.clip(bins, _FEWEST_BINS, _MOST_BINS)))
