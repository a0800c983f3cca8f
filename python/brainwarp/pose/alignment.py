"""A rigid or affine alignment: the rough pose, then the correlation ratio on a pyramid.

Every map here goes from fixed to moving points, as a homogeneous matrix.
"""

from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from .._support.geometry import Array, homogeneous, zoom_of
from .._support.monitor import Monitor
from ..preparation.pair import Pair
from .charts import AffineChart, ChartMaker, RigidChart
from .refinement import UNSMOOTHED, OptimizerName, Refinement
from .sagittal_pose import sagittal_pose
from .search import find_pose

InitializerName = Literal["both", "search", "midsagittal"]

_VOXELS_PER_RADIUS = {2: 24, 3: 16}  # by dimension, on the coarse level, which takes over from the search
_MUCH_SMALLER = 0.7  # a moving foreground under this share of the fixed one's volume covers less of the head
_MAY_HAVE_SKULL = 1.2  # a moving foreground over this multiple of the fixed one's volume may be a head about a brain
_BRAIN_TO_SCALP = 0.87  # about a brain's width over its head's
_CENTROID_POINTS = 5000
_LEAST_SIMILARITY_KEPT = 0.8  # of the rough pose's local correlation; a refinement that keeps less has gone astray


@dataclass(frozen=True, kw_only=True)
class Alignment:
    """How to align two images. The settings of `Rigid` and `Affine` have the meanings."""

    rigid: bool = False
    initializer: InitializerName = "both"
    optimizer: OptimizerName = "gradient"


class _Level(NamedTuple):
    spacing_mm: float
    make_chart: ChartMaker


def align(pair: Pair, monitor: Monitor, options: Alignment, finest: bool = True) -> Array:
    """Finds the rough pose, unless the user gave one, and refines it. `finest` adds a level of unsmoothed images."""
    if _fixed_covers_more(pair):
        return np.linalg.inv(align(pair.swapped(), monitor, options, finest))

    start = pair.initial
    if start is None:
        with monitor.stage("pose"):
            start = _starting_map(pair, monitor, options)
    with monitor.stage("rigid" if options.rigid else "affine"):
        return _refined(pair, start, monitor, options, finest)


def affine_for_warp(pair: Pair, monitor: Monitor, options: Alignment | None = None) -> Array:
    """The user's map, or one that is good enough to start a warp from."""
    if pair.initial is not None:
        return pair.initial
    return align(pair, monitor, options or Alignment(initializer="search"), finest=False)


def rough_pose(pair: Pair, monitor: Monitor) -> Array:
    """The search's answer alone: a rigid map with one zoom."""
    if _fixed_covers_more(pair):
        return np.linalg.inv(rough_pose(pair.swapped(), monitor))
    with monitor.stage("pose"):
        return find_pose(pair.fixed, pair.moving, monitor, rigid=False)


def _fixed_covers_more(pair: Pair) -> bool:
    """Whether to swap the images.

    Samples are taken in the image that covers less, so that they all have a counterpart: a skull never pulls on a
    stripped brain, nor the rest of a head on a slab.
    """
    return pair.moving.volume_mm3 < _MUCH_SMALLER * pair.fixed.volume_mm3


def _starting_map(pair: Pair, monitor: Monitor, options: Alignment) -> Array:
    """The search also stands in where an image has no mid-sagittal plane."""
    sagittal = None
    if options.initializer != "search":
        sagittal = sagittal_pose(pair, monitor, options.optimizer)
    if options.initializer == "midsagittal" and sagittal is not None:
        return sagittal
    return find_pose(pair.fixed, pair.moving, monitor, rigid=options.rigid, candidate=sagittal)


def _refined(pair: Pair, rough: Array, monitor: Monitor, options: Alignment, finest: bool) -> Array:
    """Refines by the correlation ratio. Local correlation judges between its optima, and takes over if it fails."""
    coarse_mm = pair.fixed.radius_mm / _VOXELS_PER_RADIUS[pair.dimension]
    referee = Refinement(pair.fixed, pair.moving, coarse_mm, zoom_of(rough), local=True)

    start = rough
    may_have_skull = pair.moving.volume_mm3 > _MAY_HAVE_SKULL * pair.fixed.volume_mm3
    if may_have_skull and pair.initial is None and not options.rigid:
        start = _within_skull(pair, rough, coarse_mm, referee)

    levels = _levels(pair, options, coarse_mm, finest)
    refined = _through_levels(pair, start, levels, monitor, options.optimizer, local=False)

    refined_similarity = 1 - referee.cost_of(refined)
    rough_similarity = 1 - referee.cost_of(rough)
    if refined_similarity < _LEAST_SIMILARITY_KEPT * rough_similarity:
        monitor.notes.append("The correlation ratio led away from the pose, so local correlation was used.")
        levels = _levels(pair, options, coarse_mm, finest=False)
        return _through_levels(pair, rough, levels, monitor, options.optimizer, local=True)
    return refined


def _levels(pair: Pair, options: Alignment, coarse_mm: float, finest: bool) -> list[_Level]:
    """From coarse to fine. A start that the search has not vouched for may be further off, so it begins coarser."""
    chart: ChartMaker = RigidChart if options.rigid else AffineChart
    levels = []
    if pair.initial is not None:
        levels.append(_Level(2 * coarse_mm, chart))
    elif options.initializer == "midsagittal":
        levels.append(_Level(2 * coarse_mm, RigidChart))
        levels.append(_Level(2 * coarse_mm, chart))
    levels.append(_Level(coarse_mm, chart))
    levels.append(_Level(coarse_mm / 2, chart))
    if finest:
        levels.append(_Level(UNSMOOTHED, chart))
    return levels


def _within_skull(pair: Pair, rough: Array, spacing_mm: float, referee: Refinement) -> Array:
    """The search may have laid a stripped brain's outline on the other's scalp, so a smaller zoom gets a try."""
    centre = pair.fixed.foreground.points(_CENTROID_POINTS).mean(axis=0)
    shrink_about_centre = homogeneous(_BRAIN_TO_SCALP * np.eye(pair.dimension), (1 - _BRAIN_TO_SCALP) * centre)
    refinement = Refinement(pair.fixed, pair.moving, spacing_mm, zoom_of(rough))
    as_found = refinement.fit(rough, AffineChart).affine
    shrunk = refinement.fit(rough @ shrink_about_centre, AffineChart).affine
    return min(as_found, shrunk, key=referee.cost_of)


def _through_levels(
    pair: Pair, affine: Array, levels: list[_Level], monitor: Monitor, optimizer: OptimizerName, *, local: bool
) -> Array:
    for done, level in enumerate(levels, 1):
        refinement = Refinement(pair.fixed, pair.moving, level.spacing_mm, zoom_of(affine), local=local)
        affine, costs = refinement.fit(affine, level.make_chart, optimizer)
        monitor.record(refinement.voxel_mm, costs)
        monitor.advance(done / len(levels))
    return affine
