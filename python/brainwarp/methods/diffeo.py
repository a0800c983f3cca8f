"""`diffeo`: affine, then composed smooth steps on local correlation, held back by a hyperelastic energy."""

import os
from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import engine, itk
from ..errors import InputError
from ..geometry import Array, Grid, Volume, moved
from ..monitor import Monitor
from ..transform import Transform
from .base import Maps, Method, Pair, require_between
from .linear import align

X: dict[str, Any] = {}


@dataclass(frozen=True)
class Diffeo(Method):
    """The default method: a dense warp that never folds, with its inverse."""

    smoothness: float = 1.0
    """Multiplies the elastic energy. More gives a gentler warp and less overlap."""
    iterations: tuple[int, ...] = (60, 40, 30)
    """At each level from coarse to fine; each level halves the spacing."""
    spacing_mm: float | None = None
    """Of the finest level, and of the warp. By default the fixed image's own, unless that is very fine."""

    def __post_init__(self) -> None:
        require_between("smoothness", self.smoothness, 0.01, 1000)
        if self.spacing_mm is not None:
            require_between("spacing_mm", self.spacing_mm, 1e-9)
        counts = np.asarray(self.iterations)
        if counts.ndim != 1 or not 1 <= counts.size <= 6 or counts.dtype.kind not in "iu" or counts.min() < 0:
            raise InputError(f"iterations is {self.iterations!r}. Give one to six whole numbers, such as (60, 40, 30).")
        object.__setattr__(self, "iterations", tuple(counts.tolist()))

    def _run(self, pair: Pair, monitor: Monitor) -> Maps:
        affine = align(pair, monitor, rigid=False, finest=False) if pair.initial is None else pair.initial
        with monitor.stage("warp"):
            match = _compare(pair, affine)
            levels = _plan(pair, self)
            warp = itk.DiffeomorphicFieldTransform[itk.D, pair.dimension].New()
            warp.SetDomainFromImage(engine.domain_of(levels[0].nodes))
            for level in levels:
                warp.Subdivide(round(warp.GetDisplacementField().GetSpacing()[0] / level.nodes.spacing[0]))
                _fit(warp, pair, affine, match, level, monitor)
        with monitor.stage("inverse"):
            inverse = Transform([np.linalg.inv(affine), engine.field_of(warp.GetInverseTransform())])
            bound = warp.GetJacobianLowerBound() * float(np.linalg.det(affine))
            return Maps(Transform([engine.field_of(warp), affine]), inverse, bound)


FAST = Diffeo(iterations=(50, 25, 6))


@dataclass(frozen=True)
class _Level:
    samples: Grid
    nodes: Grid
    iterations: int
    share: tuple[float, float]
    """The part of the stage's work, for the progress bar."""
    shear: float
    bulk: float
    difference: float
    sigma_cells: float
    step_cells: float


@dataclass(frozen=True)
class _Match:
    """How the two images correspond after the affine stage."""

    gain: float | None
    """Scales the moving intensities to the fixed ones, if the contrast is the same."""
    fixed_is_stripped: bool
    moving_is_stripped: bool


def _compare(pair: Pair, affine: Array) -> _Match:
    radius = min(pair.fixed.radius_mm, pair.moving.radius_mm)
    fixed = pair.fixed.at(pair.fixed.radius_mm / 16)
    moving = pair.moving.at(pair.fixed.radius_mm / 16 * abs(np.linalg.det(affine)) ** (1 / pair.dimension))

    def surrounded(inner: Any, outer: Any, to_outer: Array) -> bool:
        grid = inner.foreground.grid
        shell = inner.around(grid, 0.2 * inner.radius_mm).values & ~inner.around(grid, 0.1 * inner.radius_mm).values
        points = moved(to_outer, Volume(shell, grid).points(5000))
        share = outer.foreground.at(points, order=0).mean() if len(points) else 0
        X.get("verbose") and print("shell", share)
        return bool(share > 0.3)

    points = pair.fixed.region(fixed.grid, 0).points(20_000)
    ours, theirs = fixed.at(points), moving.at(moved(affine, points), outside=np.nan)
    both = np.isfinite(theirs) & (pair.moving.foreground.at(moved(affine, points), order=0) > 0)
    ours, theirs = ours[both], theirs[both]
    alike = len(ours) > 10 and min(ours.std(), theirs.std()) > 0 and np.corrcoef(ours, theirs)[0, 1] > 0.5
    X.get("verbose") and print("corr", np.corrcoef(ours, theirs)[0, 1])
    return _Match(
        float(ours.mean() / theirs.mean()) if alike else None,
        surrounded(pair.fixed, pair.moving, affine),
        surrounded(pair.moving, pair.fixed, np.linalg.inv(affine)),
    )


def _plan(pair: Pair, settings: Diffeo) -> list[_Level]:
    """Nested grids along the fixed image's axes, around its foreground."""
    fixed, n, count = pair.fixed, pair.dimension, len(settings.iterations)
    native = fixed.image.grid
    spacing = settings.spacing_mm or max(native.voxel_volume ** (1 / n), fixed.radius_mm / (90 if n == 3 else 250))
    step = np.where(np.abs(spacing / native.spacing - 1) < 0.1, 1, spacing / native.spacing)
    first, last = (native.indices(fixed.foreground.grid.points(index)) for index in fixed.foreground.bounds())
    margin = X.get("margin", 0.14) * fixed.radius_mm / native.spacing  # over which the warp falls to zero
    coarsest = 2**count
    cells = np.maximum(np.ceil((last - first + 2 * margin) / step / coarsest), 3) * coarsest
    start = np.rint((first + last - cells * step) / 2)

    def grid(shrink: int) -> Grid:
        return native.part(start, cells // shrink + 1, step * shrink)

    work = np.cumsum([0, *((its + 1) * 2.0 ** (n * k) for k, its in enumerate(settings.iterations))])
    levels = []
    for k, iterations in enumerate(settings.iterations):
        depth = count - 1 - k
        shear, bulk, difference, sigma, length = X.get("table", TABLE)[min(depth, 2)]
        nodes = grid(2 ** (depth + 1) if depth else 1)
        share = work[k] / work[-1], work[k + 1] / work[-1]
        levels.append(_Level(grid(2**depth), nodes, iterations, share, shear * settings.smoothness, bulk * settings.smoothness, difference, sigma, length))
    return levels


TABLE = [(0.1, 0.1, 12, 0.8, 0.6), (0.1, 0.03, 2, 0.8, 0.4), (0.2, 0.03, 0, 1.0, 0.4)]


def _fit(warp: Any, pair: Pair, affine: Array, match: _Match, level: _Level, monitor: Monitor) -> None:
    n, grid = pair.dimension, level.samples
    spacing = float(grid.spacing.mean())
    moving = pair.moving.at(spacing * abs(np.linalg.det(affine)) ** (1 / n))
    rim = X.get("srim", 0.02) if match.fixed_is_stripped else X.get("rim", 0.05)
    region = pair.fixed.region(grid, max(rim * pair.fixed.radius_mm, X.get("vrim", 1) * spacing))
    composite = itk.CompositeTransform[itk.D, n].New()
    composite.AddTransform(engine.affine_of(affine))
    composite.AddTransform(warp)
    composite.SetOnlyMostRecentTransformToOptimizeOn()
    metric = engine.metric_of(
        itk.LocalCorrelationMetric,
        pair.fixed.image.resampled(grid),
        Volume(moving.values * np.float32(match.gain or 1), moving.grid),
        FixedImageMask=engine.mask_of(region),
        MovingImageMask=engine.mask_of(pair.moving.usable_on(moving.grid)),
        MovingTransform=composite,
        SquaredDifferenceWeight=level.difference / 2 if match.gain else 0,
        VarianceFloor=X.get("floor", 2e-5),
        Radius=X.get("radius", 2),
    )
    # The metric is a mean over the region and the energy over the grid; this weight compares them volume for volume.
    energy = itk.HyperelasticRegularizer[itk.D, n].New(ShearModulus=level.shear, BulkModulus=level.bulk)
    metric.AddRegularizer(energy, np.prod(np.subtract(grid.size, 1)) / np.count_nonzero(region.values))

    optimizer = itk.DiffeomorphicOptimizer.New(
        Metric=metric, NumberOfIterations=level.iterations, StepLength=level.step_cells, SmoothingSigma=level.sigma_cells,
        Reach=X.get("reach", 3), GradientFloor=X.get("eps", 0.01),
    )
    costs: list[float] = []

    def observe() -> None:
        costs.append(optimizer.GetCurrentMetricValue())
        monitor.advance(float(np.interp(len(costs), (0, level.iterations), level.share)))

    optimizer.AddObserver(itk.ProgressEvent(), observe)
    try:
        optimizer.StartOptimization()
    finally:
        optimizer.RemoveAllObservers()  # the observer holds the optimizer, and so the level's buffers
    monitor.record(spacing, costs)
