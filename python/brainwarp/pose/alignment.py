"""A rigid or affine alignment: the rough pose, then the correlation ratio on a pyramid."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from .._support.geometry import Array, homogeneous, zoom_of
from .._support.monitor import Monitor
from ..preparation.pair import Pair
from .refinement import ChartMaker, Refinement, affine_chart, rigid_chart
from .sagittal_pose import sagittal_pose
from .search import find_pose


@dataclass(frozen=True, kw_only=True)
class Alignment:
    """How to align two images. The settings of `Rigid` and `Affine` have the meanings."""

    rigid: bool = False
    initializer: Literal["both", "search", "midsagittal"] = "both"
    optimizer: Literal["gradient", "simplex"] = "gradient"


def affine_for_warp(pair: Pair, monitor: Monitor, options: Alignment | None = None) -> Array:
    """The user's map, or one that is good enough to start a warp from."""
    if pair.initial is not None:
        return pair.initial
    return align(pair, monitor, options or Alignment(initializer="search"), finest=False)


def rough_pose(pair: Pair, monitor: Monitor) -> Array:
    """A rigid map with one zoom."""
    if _covers_more(pair):
        return np.linalg.inv(rough_pose(pair.swapped(), monitor))
    with monitor.stage("pose"):
        return find_pose(pair.fixed, pair.moving, monitor, rigid=False)


def _covers_more(pair: Pair) -> bool:
    """Samples are taken in the image that covers less, so that they all have a counterpart: a skull never pulls on a
    stripped brain, nor the rest of a head on a slab."""
    return pair.moving.volume_mm < 0.7 * pair.fixed.volume_mm


def align(pair: Pair, monitor: Monitor, options: Alignment, finest: bool = True) -> Array:
    """The map from fixed to moving points."""
    if _covers_more(pair):
        return np.linalg.inv(align(pair.swapped(), monitor, options, finest))

    rigid = options.rigid
    affine = pair.initial
    if affine is None:
        with monitor.stage("pose"):
            affine = _pose(pair, monitor, options)
    with monitor.stage("rigid" if rigid else "affine"):
        coarsest = pair.fixed.radius_mm / (16 if pair.dimension == 3 else 24)
        chart = rigid_chart if rigid else affine_chart
        levels: list[tuple[float, ChartMaker]] = [(coarsest, chart), (coarsest / 2, chart), *[(0.0, chart)] * finest]
        if pair.initial is not None:
            levels.insert(0, (2 * coarsest, chart))
        elif options.initializer == "midsagittal":
            levels[:0] = [(2 * coarsest, rigid_chart), (2 * coarsest, chart)]
        # Local correlation judges between the optima of the correlation ratio.
        referee = Refinement(pair.fixed, pair.moving, coarsest, zoom_of(affine), local=True)
        pose = affine
        if not rigid and pair.initial is None and pair.moving.volume_mm > 1.2 * pair.fixed.volume_mm:
            affine = _within_skull(pair, affine, coarsest, referee)
        refined = _refined(pair, affine, levels, options, monitor, local=False)
        if 1 - referee.cost_of(refined) < 0.8 * (1 - referee.cost_of(pose)):
            monitor.notes.append("The correlation ratio led away from the pose, so local correlation was used.")
            refined = _refined(pair, pose, [level for level in levels if level[0]], options, monitor, local=True)
    return refined


def _within_skull(pair: Pair, pose: Array, spacing_mm: float, referee: Refinement) -> Array:
    """The search may have laid a stripped brain's outline on the other's scalp, so a smaller zoom gets a try."""
    centre, zoom = pair.fixed.foreground.points(5000).mean(axis=0), 0.87
    smaller = pose @ homogeneous(zoom * np.eye(pair.dimension), (1 - zoom) * centre)
    refine = Refinement(pair.fixed, pair.moving, spacing_mm, zoom_of(pose))
    return min((refine(start, affine_chart)[0] for start in (pose, smaller)), key=referee.cost_of)


def _refined(
    pair: Pair, affine: Array, levels: list[tuple[float, ChartMaker]], options: Alignment, monitor: Monitor, local: bool
) -> Array:
    for done, (spacing, make_chart) in enumerate(levels, 1):
        refine = Refinement(pair.fixed, pair.moving, spacing, zoom_of(affine), local)
        affine, costs = refine(affine, make_chart, options.optimizer == "simplex")
        monitor.record(refine.voxel_mm, costs)
        monitor.advance(done / len(levels))
    return affine


def _pose(pair: Pair, monitor: Monitor, options: Alignment) -> Array:
    sagittal = None
    if options.initializer != "search":
        sagittal = sagittal_pose(pair, monitor, simplex=options.optimizer == "simplex")
    if sagittal is not None and options.initializer == "midsagittal":
        return sagittal
    return find_pose(pair.fixed, pair.moving, monitor, options.rigid, sagittal)
