"""`diffeo`: affine, then composed smooth steps on local correlation, held back by a hyperelastic energy."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .. import itk
from .._support.checks import require_between, require_numbers
from .._support.geometry import Array, Grid, apply_affine, fitted_affine
from .._support.monitor import Monitor
from ..correspondence.images import Correspondence, View
from ..itk import bridge
from ..preparation.image import PreparedImage
from ..preparation.nested_grids import nested_grids
from ..transform.export import field_maps
from ..transform.maps import Maps
from ..transform.transform import Transform
from .base import Method


@dataclass(frozen=True)
class Diffeo(Method):
    """The default method: a dense warp that never folds, with its inverse.

    Raises:
        InputError: If a setting is out of its range.

    Example:
        >>> bw.Diffeo(smoothness=3).iterations
        (80, 40, 20)
    """

    smoothness: float = 1.0
    """Multiplies the elastic energy. More gives a gentler warp and less overlap."""
    iterations: tuple[int, ...] = (80, 40, 20)
    """At each level from coarse to fine; each level halves the spacing."""
    spacing_mm: float | None = None
    """Of the finest level, and of the warp. By default the fixed image's own, unless that is very fine."""
    coarseness: float = 1.0
    """Multiplies the spacing under which an image counts as very fine."""

    def __post_init__(self) -> None:
        require_between("smoothness", self.smoothness, 0.01, 1000)
        require_between("coarseness", self.coarseness, 0.25, 8)
        if self.spacing_mm is not None:
            require_between("spacing_mm", self.spacing_mm, 1e-9)
        iterations = require_numbers("iterations", self.iterations, 1, 6, low=0, whole=True)
        object.__setattr__(self, "iterations", iterations)

    def _fit(self, images: Correspondence, monitor: Monitor) -> Maps:
        with monitor.stage("warp"):
            levels = _plan(images.fixed, self)
            if images.pair.initial is None:
                images = replace(images, affine=_affine_of_trial(images, levels[0], self.smoothness))
            warp, shading = _identity(levels[0]), None
            for level in levels:
                view = images.view(level.samples, level.recipe.blur, shading)
                _fit_level(warp, view, images.affine, level, self.smoothness, monitor)
                if images.gain is not None and level is not levels[-1]:
                    shading = images.shading(view, Transform([bridge.field_of(warp), images.affine]))
        return field_maps(warp, images.affine, monitor)


FAST = Diffeo(smoothness=1.3, iterations=(40, 18, 12), coarseness=1.9)


@dataclass(frozen=True)
class _Recipe:
    shear_modulus: float
    bulk_modulus: float
    difference_weight: float
    """Of the squared difference, for images of one contrast."""
    window_radius: int
    blur: float
    """σ of the images, as a share of the fixed one's radius."""
    phases: tuple[tuple[int, float, float], ...]
    """How often the field is halved from the samples' grid, the share of the iterations, and the step's σ in cells.
    Long moves are found far sooner on a coarse field."""


# From the finest level up; the last serves all coarser ones too.
_RECIPES = (
    _Recipe(0.07, 0.09, 15, 2, 0, ((1, 0.3, 0.8), (0, 0.7, 0.75))),
    _Recipe(0.1, 0.06, 4, 1, 0, ((1, 0.62, 0.7), (0, 0.38, 0.9))),
    _Recipe(0.2, 0.05, 0, 2, 1 / 24, ((2, 0.42, 1.0), (1, 0.58, 1.1))),
)


@dataclass(frozen=True)
class _Phase:
    nodes: Grid
    iterations: int
    sigma_cells: float


@dataclass(frozen=True)
class _Level:
    samples: Grid
    recipe: _Recipe
    phases: list[_Phase]
    progress: tuple[float, float]
    """The share of the stage's work that is done before and after it."""


def _plan(fixed: PreparedImage, settings: Diffeo) -> list[_Level]:
    count, n = len(settings.iterations), fixed.image.grid.dimension
    recipes = [_RECIPES[min(depth, 2)] for depth in range(count)]
    spacing = settings.spacing_mm or fixed.spacing_limited(settings.coarseness)
    grids = nested_grids(fixed, spacing, count - 1 + recipes[-1].phases[0][0])
    work = np.cumsum([0, *((iterations + 1) * 2.0 ** (n * k) for k, iterations in enumerate(settings.iterations))])
    levels = []
    for k, iterations in enumerate(settings.iterations):
        recipe = recipes[depth := count - 1 - k]
        counts = np.diff(np.rint(iterations * np.cumsum([0, *(share for _, share, _ in recipe.phases)])))
        phases = [
            _Phase(grids[depth + halvings], int(steps), sigma)
            for (halvings, _, sigma), steps in zip(recipe.phases, counts, strict=True)
        ]
        levels.append(_Level(grids[depth], recipe, phases, (work[k] / work[-1], work[k + 1] / work[-1])))
    return levels


def _identity(level: _Level) -> Any:
    warp = itk.DiffeomorphicFieldTransform[itk.D, level.samples.dimension].New()
    warp.SetDomainFromImage(bridge.domain_of(level.phases[0].nodes))
    return warp


def _affine_of_trial(images: Correspondence, level: _Level, smoothness: float) -> Array:
    """The affine part of a first coarse warp. The affine stage follows the outline, and zooms a little too much."""
    warp, points = _identity(level), images.fixed.sampling_region(images.fixed.foreground.grid, 0).points(5000)
    _fit_level(warp, images.view(level.samples, level.recipe.blur), images.affine, level, smoothness, Monitor())
    change = fitted_affine(points, Transform([bridge.field_of(warp)])(points))
    # A tiny change is the coarse level's own error, and a huge one is that of a thin slab.
    real = np.linalg.norm(apply_affine(change, points) - points, axis=1).mean() > images.fixed.radius_mm / 100
    likely = np.linalg.norm(change[:-1, :-1] - np.eye(len(change) - 1), 2) < 0.25
    return images.affine @ change if real and likely else images.affine


def _cost(warp: Any, view: View, affine: Array, recipe: _Recipe, smoothness: float) -> Any:
    grid = view.fixed.grid
    metric = bridge.metric_of(
        itk.LocalCorrelationMetric,
        view.fixed,
        view.moving,
        FixedImageMask=bridge.mask_of(view.region),
        MovingImageMask=bridge.mask_of(view.moving_mask),
        MovingTransform=bridge.affine_after(warp, affine),
        Radius=recipe.window_radius if grid.dimension == 3 else 2,
        # The floor keeps noise from counting as structure. It can be higher where differences see faint edges.
        VarianceFloor=2e-5 if grid.dimension == 2 else 1e-3 if view.gain else 1e-4,
        SquaredDifferenceWeight=recipe.difference_weight * (view.gain or 0) ** 2,
    )
    energy = itk.HyperelasticRegularizer[itk.D, grid.dimension].New(
        ShearModulus=recipe.shear_modulus, BulkModulus=recipe.bulk_modulus
    )
    # The metric is a mean over the region, and the energy over the grid; this weighs them volume for volume.
    weight = smoothness * np.prod(np.subtract(grid.size, 1)) / np.count_nonzero(view.region.values)
    metric.AddRegularizer(energy, weight)
    return metric


def _fit_level(warp: Any, view: View, affine: Array, level: _Level, smoothness: float, monitor: Monitor) -> None:
    cost, costs = _cost(warp, view, affine, level.recipe, smoothness), list[float]()
    # Less holds a slice in place than a volume, so its steps are more cautious.
    step, floor = (1, 0.04) if level.samples.dimension == 3 else (0.6, 0.15)
    optimizer = itk.DiffeomorphicOptimizer.New(Metric=cost, StepLength=step, GradientFloor=floor, Reach=3)
    total = sum(phase.iterations for phase in level.phases)

    def observe() -> None:
        costs.append(optimizer.GetCurrentMetricValue())
        monitor.advance(float(np.interp(len(costs), (0, total), level.progress)))

    for phase in level.phases:
        if (factor := round(warp.GetDisplacementField().GetSpacing()[0] / phase.nodes.spacing[0])) > 1:
            warp.Subdivide(factor)
        optimizer.SetNumberOfIterations(phase.iterations)
        optimizer.SetSmoothingSigma(phase.sigma_cells)
        optimizer.AddObserver(itk.ProgressEvent(), observe)
        bridge.run(optimizer)
    monitor.record(float(level.samples.spacing.mean()), costs)
