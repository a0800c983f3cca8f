"""One level of a linear registration: a metric, over the poses that a chart reaches."""

from collections.abc import Callable

import numpy as np
from scipy import optimize

from .. import itk
from .._support.geometry import Array, Volume, zoom_of
from ..preparation.image import PreparedImage
from .affine_cost import AffineCost, affine_of, pose_of, rotation, spins

Chart = tuple[int, Callable[[Array], tuple[Array, Array]]]
"""How many parameters there are, and the pose that they give, with its derivative by each of them."""

ChartMaker = Callable[[Array, Array, float], Chart]
"""From the first pose, the samples' covariance, and the distance that a unit of each parameter should move them."""


def affine_chart(start: Array, spread: Array, unit_mm: float) -> Chart:
    n = len(start)
    whitening = np.eye(n + 1)
    whitening[:n, :n] = np.linalg.inv(np.linalg.cholesky(spread))
    tangents = unit_mm * np.eye(start.size).reshape(-1, n, n + 1) @ whitening
    return start.size, lambda x: (start + np.einsum("k,kij->ij", x, tangents), tangents)


def rigid_chart(start: Array, spread: Array, unit_mm: float, plane: Array | None = None) -> Chart:
    """With `plane`, two orthonormal rows in the moving space, it only turns and shifts within that plane."""
    n = len(start)
    matrix, shifts = start[:, :n], np.eye(n) if plane is None else plane
    turns = shifts.T @ spins(len(shifts)) @ shifts
    turns = np.array([s * unit_mm / np.sqrt(np.trace(s @ matrix @ spread @ (s @ matrix).T)) for s in turns])

    def pose_at(x: Array) -> tuple[Array, Array]:
        spin = np.einsum("k,kij->ij", x[: len(turns)], turns)
        turned = rotation(spin)
        tangents = np.zeros((len(x), n, n + 1))
        tangents[: len(turns), :, :n] = np.linalg.inv(np.eye(n) - spin / 2) @ turns @ (np.eye(n) + turned) @ matrix / 2
        tangents[len(turns) :, :, n] = unit_mm * shifts
        return np.column_stack([turned @ matrix, start[:, n] + unit_mm * x[len(turns) :] @ shifts]), tangents

    return len(turns) + len(shifts), pose_at


def _samples(fixed: PreparedImage, spacing_mm: float) -> Volume:
    """At spacing 0 the image is thinned without smoothing."""
    image = fixed.level(spacing_mm)
    if spacing_mm:
        return image
    grid = image.grid.coarsened(fixed.radius_mm / (50 if image.grid.dimension == 3 else 400), whole_steps=True)
    start, step = np.rint([image.grid.indices(grid.origin), grid.spacing / image.grid.spacing]).astype(int)[:, ::-1]
    return Volume(image.values[tuple(slice(a, None, b) for a, b in zip(start, step, strict=True))], grid)


class Refinement:
    """At spacing 0 the images are as given."""

    def __init__(
        self, fixed: PreparedImage, moving: PreparedImage, spacing_mm: float, zoom: float, local: bool = False
    ) -> None:
        ours, theirs = _samples(fixed, spacing_mm), moving.level(spacing_mm * zoom)
        n = ours.grid.dimension
        region = fixed.sampling_region(ours.grid, max(spacing_mm / 2, fixed.radius_mm / 35))
        points = region.points(20_000)
        self.voxel_mm: float = ours.grid.voxel_volume ** (1 / n)
        self._centre = points.mean(axis=0)
        self._spread = np.cov(points.T, bias=True) + np.eye(n) * (fixed.radius_mm / 8) ** 2
        self._tolerance = 5e-3 if spacing_mm else 3e-4  # voxels
        bins = int(np.clip(np.sqrt(np.count_nonzero(region.values)) / 4, 8, 256))
        self._cost = AffineCost(
            itk.LocalCorrelationMetric if local else itk.CorrelationRatioMetric,
            ours,
            region,
            theirs,
            moving.usable_on(theirs.grid),
            self._centre,
            **({"Radius": 2, "VarianceFloor": 1e-3} if local else {"NumberOfHistogramBins": bins}),
        )

    def cost_of(self, affine: Array) -> float:
        return float(self._cost(pose_of(affine, self._centre)[None], with_gradients=False)[0][0])

    def __call__(self, affine: Array, make_chart: ChartMaker, simplex: bool = False) -> tuple[Array, list[float]]:
        """The better map, and the cost after each iteration."""
        chart = make_chart(pose_of(affine, self._centre), self._spread, zoom_of(affine) * self.voxel_mm)
        found, costs = (self._by_simplex if simplex else self._by_gradient)(chart)
        return affine_of(chart[1](found.x)[0], self._centre), costs or [float(found.fun)]

    def _by_gradient(self, chart: Chart) -> tuple[optimize.OptimizeResult, list[float]]:
        count, pose_at = chart
        costs: list[float] = []
        last = np.zeros(count)

        def evaluate(x: Array) -> tuple[float, Array]:
            pose, tangents = pose_at(x)
            values, gradients, _ = self._cost(pose[None])
            return float(values[0]), np.einsum("kij,ij->k", tangents, gradients[0])

        def stop_when_still(intermediate_result: optimize.OptimizeResult) -> None:
            nonlocal last
            costs.append(intermediate_result.fun)
            moved, last = np.linalg.norm(intermediate_result.x - last), intermediate_result.x.copy()
            if len(costs) > 2 and moved < self._tolerance:
                raise StopIteration

        options = {"maxiter": 100, "maxls": 8, "maxcor": 20, "ftol": 0, "gtol": 0}
        found = optimize.minimize(
            evaluate, last, jac=True, method="L-BFGS-B", callback=stop_when_still, options=options
        )
        return found, costs

    def _by_simplex(self, chart: Chart) -> tuple[optimize.OptimizeResult, list[float]]:
        count, pose_at = chart
        costs: list[float] = []
        found = optimize.minimize(
            lambda x: self._cost(pose_at(x)[0][None], with_gradients=False)[0][0],
            np.zeros(count),
            method="Nelder-Mead",
            callback=lambda intermediate_result: costs.append(intermediate_result.fun),
            options={
                "initial_simplex": 0.5 * np.eye(count + 1, count, -1),
                "adaptive": True,
                "xatol": 4 * self._tolerance,
                "fatol": np.inf,
            },
        )
        return found, costs
