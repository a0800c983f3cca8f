"""`diffeo`: affine, then composed smooth steps on local correlation, held back by a hyperelastic energy."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import engine, itk
from ..errors import InputError
from ..geometry import Grid
from ..monitor import Monitor
from ..subject import Subject
from ..transform import Transform
from .base import Maps, Method, Pair, require_between
from .correspondence import Correspondence, correspondence
from .linear import align

_MOST_NODES = 400**3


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
        counts = np.asarray(self.iterations)
        if counts.ndim != 1 or not 1 <= counts.size <= 6 or counts.dtype.kind not in "iu" or counts.min() < 0:
            raise InputError(f"iterations is {self.iterations!r}. Give one to six whole numbers, such as (50, 30, 15).")
        object.__setattr__(self, "iterations", tuple(counts.tolist()))

    def _run(self, pair: Pair, monitor: Monitor) -> Maps:
        affine = align(pair, monitor, rigid=False, finest=False) if pair.initial is None else pair.initial
        with monitor.stage("warp"):
            images = correspondence(pair, affine)
            levels = _plan(images.fixed, self)
            warp = itk.DiffeomorphicFieldTransform[itk.D, pair.dimension].New()
            warp.SetDomainFromImage(engine.domain_of(levels[0].nodes))
            for level in levels:
                warp.Subdivide(round(warp.GetDisplacementField().GetSpacing()[0] / level.nodes.spacing[0]))
                _fit(_cost(warp, images, level, self.smoothness), level, monitor)
        with monitor.stage("inverse"):
            inverse = Transform([np.linalg.inv(affine), engine.field_of(warp.GetInverseTransform())])
            bound = warp.GetJacobianLowerBound() * float(np.linalg.det(affine))
            return Maps(Transform([engine.field_of(warp), affine]), inverse, bound)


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
    """Nested grids about the foreground. The warp is twice as coarse as the samples, except at the last level."""
    native, count = fixed.image.grid, len(settings.iterations)
    n = native.dimension
    spacing = settings.spacing_mm or max(native.voxel_volume ** (1 / n), fixed.radius_mm / (90 if n == 3 else 250))
    step = np.where(np.abs(spacing / native.spacing - 1) < 0.1, 1, spacing / native.spacing)
    first, last = (native.indices(fixed.foreground.grid.points(index)) for index in fixed.foreground.bounds())
    margin = (0.12 if n == 3 else 0.25) * fixed.radius_mm / native.spacing  # over which the warp falls to zero
    cells = np.maximum(np.ceil((last - first + 2 * margin) / step / 2**count), 3) * 2**count
    if cells.prod() > _MOST_NODES:
        raise InputError(
            f"spacing_mm is {spacing:g}, which needs {cells.prod():.2g} nodes, over {_MOST_NODES:.2g}. Raise it."
        )

    def grid(shrink: int) -> Grid:
        return native.part(np.rint((first + last - cells * step) / 2), cells // shrink + 1, step * shrink)

    work = np.cumsum([0, *((iterations + 1) * 2.0 ** (n * k) for k, iterations in enumerate(settings.iterations))])
    return [
        _Level(
            grid(2**depth),
            grid(2 ** (depth + 1) if depth else 1),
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
    try:
        optimizer.StartOptimization()
    finally:
        optimizer.RemoveAllObservers()  # the observer holds the optimizer, and so the level's buffers
    monitor.record(float(level.samples.spacing.mean()), costs)
