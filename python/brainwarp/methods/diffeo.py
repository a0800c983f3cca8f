"""`diffeo`: affine, then composed smooth steps on local correlation, held back by a hyperelastic energy."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import engine, itk
from ..geometry import Grid
from ..monitor import Monitor
from ..subject import Subject
from .base import Maps, Method, Pair, require_between, require_numbers
from .correspondence import Correspondence, correspondence
from .export import field_maps
from .linear import affine_for_warp
from .nested_grids import nested_grids


@dataclass(frozen=True)
class Diffeo(Method):
    """The default method: a dense warp that never folds, with its inverse."""

    smoothness: float = 1.0
    """Multiplies the elastic energy. More gives a gentler warp and less overlap."""
    iterations: tuple[int, ...] = (50, 30, 15)
    """At each level from coarse to fine; each level halves the spacing."""
    spacing_mm: float | None = None
    """Of the finest level, and of the warp. By default the fixed image's own, unless that is very fine."""

    def __post_init__(self) -> None:
        require_between("smoothness", self.smoothness, 0.01, 1000)
        if self.spacing_mm is not None:
            require_between("spacing_mm", self.spacing_mm, 1e-9)
        iterations = require_numbers("iterations", self.iterations, 1, 6, low=0, whole=True)
        object.__setattr__(self, "iterations", iterations)

    def _run(self, pair: Pair, monitor: Monitor) -> Maps:
        affine = affine_for_warp(pair, monitor)
        with monitor.stage("warp"):
            images = correspondence(pair, affine)
            levels = _plan(images.fixed, self)
            warp = itk.DiffeomorphicFieldTransform[itk.D, pair.dimension].New()
            warp.SetDomainFromImage(engine.domain_of(levels[0].nodes))
            for level in levels:
                warp.Subdivide(round(warp.GetDisplacementField().GetSpacing()[0] / level.nodes.spacing[0]))
                _fit(_cost(warp, images, level, self.smoothness), level, monitor)
        return field_maps(warp, affine, monitor)


FAST = Diffeo(iterations=(40, 15, 4))


@dataclass(frozen=True)
class _Recipe:
    shear_modulus: float
    bulk_modulus: float
    difference_weight: float
    """Of the squared difference, for images of one contrast."""
    sigma_cells: float
    step_cells: float


# From the finest level up; the last serves all coarser ones too.
_RECIPES = _Recipe(0.11, 0.08, 6, 0.8, 1.0), _Recipe(0.1, 0.06, 1, 0.7, 0.7), _Recipe(0.2, 0.05, 0, 1.0, 0.7)


@dataclass(frozen=True)
class _Level:
    samples: Grid
    nodes: Grid
    iterations: int
    recipe: _Recipe
    progress: tuple[float, float]
    """The share of the stage's work that is done before and after it."""


def _plan(fixed: Subject, settings: Diffeo) -> list[_Level]:
    """The warp is twice as coarse as the samples, except at the last level."""
    count, n = len(settings.iterations), fixed.image.grid.dimension
    grids = nested_grids(fixed, settings.spacing_mm, count)
    work = np.cumsum([0, *((iterations + 1) * 2.0 ** (n * k) for k, iterations in enumerate(settings.iterations))])
    return [
        _Level(
            grids[depth],
            grids[depth + 1 if depth else 0],
            iterations,
            _RECIPES[min(depth, 2)],
            (work[k] / work[-1], work[k + 1] / work[-1]),
        )
        for k, (depth, iterations) in enumerate(zip(reversed(range(count)), settings.iterations, strict=True))
    ]


def _cost(warp: Any, images: Correspondence, level: _Level, smoothness: float) -> Any:
    grid, recipe, gain = level.samples, level.recipe, images.gain
    fixed, region = images.fixed.on(grid), images.fixed_region(grid)
    fixed.values[...] /= gain or 1
    moving, moving_mask = images.moving_level(float(grid.spacing.mean()))
    metric = engine.metric_of(
        itk.LocalCorrelationMetric,
        fixed,
        moving,
        FixedImageMask=engine.mask_of(region),
        MovingImageMask=engine.mask_of(moving_mask),
        MovingTransform=engine.affine_after(warp, images.affine),
        SquaredDifferenceWeight=recipe.difference_weight * gain**2 if gain else 0,
    )
    energy = itk.HyperelasticRegularizer[itk.D, grid.dimension].New(
        ShearModulus=recipe.shear_modulus, BulkModulus=recipe.bulk_modulus
    )
    # The metric is a mean over the region, and the energy over the grid; this weighs them volume for volume.
    metric.AddRegularizer(energy, smoothness * np.prod(np.subtract(grid.size, 1)) / np.count_nonzero(region.values))
    return metric


def _fit(cost: Any, level: _Level, monitor: Monitor) -> None:
    optimizer = itk.DiffeomorphicOptimizer.New(
        Metric=cost,
        NumberOfIterations=level.iterations,
        StepLength=level.recipe.step_cells,
        SmoothingSigma=level.recipe.sigma_cells,
        Reach=3,
    )
    costs: list[float] = []

    def observe() -> None:
        costs.append(optimizer.GetCurrentMetricValue())
        monitor.advance(float(np.interp(len(costs), (0, level.iterations), level.progress)))

    optimizer.AddObserver(itk.ProgressEvent(), observe)
    engine.run(optimizer)
    monitor.record(float(level.samples.spacing.mean()), costs)
