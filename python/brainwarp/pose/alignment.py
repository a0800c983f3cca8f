"""A rigid or affine alignment: the rough pose, then its refinement on a pyramid.

Every map here goes from fixed to moving points, as a homogeneous matrix.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
from scipy import linalg

from .._support.geometry import Array, zoom_of
from .._support.monitor import Monitor
from ..preparation.pair import Pair
from .charts import AffineChart, ChartMaker, RigidChart
from .explanations import CONVINCING_MERIT, best_start
from .fat import without_bright_fat
from .refinement import MOST_ITERATIONS, UNSMOOTHED, Measure, OptimizerName, Refinement, coarse_spacing_mm
from .sagittal_pose import sagittal_pose
from .search import Guess, find_pose, usual_zoom

InitializerName = Literal["both", "search", "midsagittal"]

_SAME_VOLUME = 1e-6  # foregrounds that differ by less than this share differ only by rounding
_SAME_COVERAGE = 1.1  # aligned foregrounds whose volumes are within this factor show the same
_LOCAL_ITERATIONS = 10  # on the finer level; with more, a stripped brain may creep out to the other's scalp
_AGREEMENT_VOXELS = 0.2  # two measures whose optima are nearer than this agree
_LEAST_SIMILARITY_KEPT = 0.9  # of the start's local correlation; a refinement that keeps less has gone astray


@dataclass(frozen=True, kw_only=True)
class Alignment:
    """How to align two images. The settings of `Rigid` and `Affine` have the meanings."""

    rigid: bool = False
    initializer: InitializerName = "both"
    optimizer: OptimizerName = "gradient"
    is_near: bool = False
    """Whether the pair's initial map is within a few mm, so that it needs no coarse level."""

    @property
    def measure(self) -> Measure:
        return "mutual information" if self.rigid else "correlation ratio"


class _Level(NamedTuple):
    spacing_mm: float
    make_chart: ChartMaker
    measure: Measure
    most_iterations: int = MOST_ITERATIONS


def align(pair: Pair, monitor: Monitor, options: Alignment, finest: bool = True) -> Array:
    """Finds the rough pose, unless the user gave one, and refines it. `finest` adds a level of unsmoothed images."""

    def refine(pair: Pair, start: Array) -> Array:
        return _refined(pair, start, monitor, options, finest)

    if not options.rigid:  # only a map that may zoom can be drawn out to the scalp
        pair = without_bright_fat(pair)
    return _impartially(pair, lambda ordered: _aligned(ordered, monitor, options, refine))


def affine_for_warp(pair: Pair, monitor: Monitor, options: Alignment | None = None) -> Array:
    """The user's map, or one that is good enough to start a warp from.

    Without options it maximizes local correlation, which neither blur nor an unlike contrast leads to a wrong size.
    """
    if pair.initial is not None:
        return pair.initial
    if options is not None:
        return align(pair, monitor, options, finest=False)
    return align_locally(pair, monitor)


def align_locally(pair: Pair, monitor: Monitor) -> Array:
    """As `align`, for an affine map, by local correlation on one coarse level."""

    def refine(pair: Pair, start: Array) -> Array:
        return _through_levels(pair, start, [_fine_local_level(pair, AffineChart)], monitor, "gradient")

    search = Alignment(initializer="search")
    return _impartially(without_bright_fat(pair), lambda ordered: _aligned(ordered, monitor, search, refine))


def rough_pose(pair: Pair, monitor: Monitor) -> Array:
    """The usual search's answer alone: a rigid map with one zoom."""

    def search(pair: Pair) -> Array:
        with monitor.stage("pose"):
            guess = Guess(zoom=usual_zoom(pair.fixed, pair.moving), rigid=False)
            return find_pose(pair.fixed, pair.moving, monitor, guess)

    return _impartially(pair, search)


def similarity_of(pair: Pair, measure: Measure) -> float:
    """Of the two images under the pair's initial map, from 0 to 1, on the coarse level."""
    ordered = pair if pair.is_in_order else pair.swapped()
    affine = ordered.initial
    assert affine is not None
    refinement = Refinement(ordered.fixed, ordered.moving, coarse_spacing_mm(ordered.fixed), zoom_of(affine), measure)
    return 1 - refinement.cost_of(affine)


def _impartially(pair: Pair, find_map: Callable[[Pair], Array]) -> Array:
    """A map that becomes its own inverse when the images are swapped.

    Samples are taken in the image that covers less, so that they all have a counterpart: a skull never pulls on a
    stripped brain, nor the rest of a head on a slab. If neither covers less, as with a copy, both are sampled in turn.
    """
    volume_ratio = pair.moving.volume_mm3 / pair.fixed.volume_mm3
    if volume_ratio > 1 + _SAME_VOLUME:
        return find_map(pair)
    backward = np.linalg.inv(find_map(pair.swapped()))
    if 1 / volume_ratio > 1 + _SAME_VOLUME:
        return backward
    forward = find_map(pair)
    disagreement = np.linalg.solve(forward, backward)
    if np.linalg.eigvals(disagreement).real.min() <= 0:  # two different poses, as of a symmetric object, have no mean
        return forward
    return np.asarray(forward @ np.real(linalg.sqrtm(disagreement)))


def _aligned(pair: Pair, monitor: Monitor, options: Alignment, refine: Callable[[Pair, Array], Array]) -> Array:
    start, swapped = pair.initial, False
    if start is None:
        with monitor.stage("pose"):
            start, swapped = _starting_map(pair, monitor, options)
    with monitor.stage("rigid" if options.rigid else "affine"):
        return np.linalg.inv(refine(pair.swapped(), start)) if swapped else refine(pair, start)


def _starting_map(pair: Pair, monitor: Monitor, options: Alignment) -> tuple[Array, bool]:
    """A map, and whether it is for the swapped pair. The search also stands in for a missing mid-sagittal plane."""
    sagittal = None
    if options.initializer != "search":
        sagittal = sagittal_pose(pair, monitor, options.optimizer)
    if options.initializer == "midsagittal" and sagittal is not None:
        return sagittal, False
    start = best_start(pair, monitor, options.rigid, candidate=sagittal)
    return start.affine, start.swapped


def _refined(pair: Pair, start: Array, monitor: Monitor, options: Alignment, finest: bool) -> Array:
    """Refines by a measure of the whole image. Local correlation takes over if that fails, as under a bias field."""
    coarse_mm = coarse_spacing_mm(pair.fixed)
    chart: ChartMaker = RigidChart if options.rigid else AffineChart
    measure = options.measure
    levels = [*_coarse_levels(pair, options, measure), _Level(coarse_mm / 2, chart, measure)]
    refined = _through_levels(pair, start, levels, monitor, options.optimizer)
    if finest:
        if options.rigid and _correlation_ratio_agrees(pair, refined, coarse_mm / 2):
            measure = "correlation ratio"
        refined = _unsmoothed(pair, refined, _Level(UNSMOOTHED, chart, measure), monitor, options.optimizer)

    referee = Refinement(pair.fixed, pair.moving, coarse_mm, zoom_of(start), "local correlation")
    start_similarity = 1 - referee.cost_of(start)
    # One person's scans have little local correlation only if one shows no detail. It may then favour the scalp.
    referee_is_blind = options.rigid and start_similarity < CONVINCING_MERIT
    if referee_is_blind or 1 - referee.cost_of(refined) >= _LEAST_SIMILARITY_KEPT * start_similarity:
        return refined
    monitor.notes.append(f"The {measure} led away from the pose, so local correlation was used.")
    levels = [*_coarse_levels(pair, options, "local correlation"), _fine_local_level(pair, chart)]
    return _through_levels(pair, start, levels, monitor, options.optimizer)


def _unsmoothed(pair: Pair, affine: Array, level: _Level, monitor: Monitor, optimizer: OptimizerName) -> Array:
    """The last level. Of two images that show the same, it samples the one from which the match is closer.

    That is the smoother one, as interpolation blurs the other to match. The other way round, blur biases the map.
    """
    zoom = zoom_of(affine)
    refinement = Refinement(pair.fixed, pair.moving, level.spacing_mm, zoom, level.measure)
    is_swapped = False
    if pair.moving.volume_mm3 < _SAME_COVERAGE * zoom**pair.dimension * pair.fixed.volume_mm3:
        backward = Refinement(pair.moving, pair.fixed, level.spacing_mm, 1 / zoom, level.measure)
        is_swapped = backward.cost_of(np.linalg.inv(affine)) < refinement.cost_of(affine)
        if is_swapped:
            refinement, affine = backward, np.linalg.inv(affine)
    affine, costs = refinement.fit(affine, level.make_chart, optimizer)
    monitor.record(refinement.voxel_mm, costs)
    return np.linalg.inv(affine) if is_swapped else affine


def _correlation_ratio_agrees(pair: Pair, rigid: Array, spacing_mm: float) -> bool:
    """Whether its optimum is that map. It is the more precise, but only where one intensity predicts the other."""
    refinement = Refinement(pair.fixed, pair.moving, spacing_mm, zoom_of(rigid))
    optimum = refinement.fit(rigid, RigidChart).affine
    return refinement.distance_mm(rigid, optimum) < _AGREEMENT_VOXELS * refinement.voxel_mm


def _coarse_levels(pair: Pair, options: Alignment, measure: Measure) -> list[_Level]:
    """A start that the search has not vouched for may be further off, so it begins coarser."""
    if options.is_near:
        return []
    coarse_mm = coarse_spacing_mm(pair.fixed)
    chart: ChartMaker = RigidChart if options.rigid else AffineChart
    levels = []
    if pair.initial is not None:
        levels.append(_Level(2 * coarse_mm, chart, measure))
    elif options.initializer == "midsagittal":
        levels.append(_Level(2 * coarse_mm, RigidChart, measure))
        levels.append(_Level(2 * coarse_mm, chart, measure))
    return [*levels, _Level(coarse_mm, chart, measure)]


def _fine_local_level(pair: Pair, chart: ChartMaker) -> _Level:
    return _Level(coarse_spacing_mm(pair.fixed) / 2, chart, "local correlation", _LOCAL_ITERATIONS)


def _through_levels(
    pair: Pair, affine: Array, levels: list[_Level], monitor: Monitor, optimizer: OptimizerName
) -> Array:
    for done, level in enumerate(levels, 1):
        refinement = Refinement(pair.fixed, pair.moving, level.spacing_mm, zoom_of(affine), level.measure)
        affine, costs = refinement.fit(affine, level.make_chart, optimizer, level.most_iterations)
        monitor.record(refinement.voxel_mm, costs)
        monitor.advance(done / len(levels))
    return affine
