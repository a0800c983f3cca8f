"""`rigid` and `affine`: the pose, then the correlation ratio on a pyramid."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from ..geometry import Array, homogeneous
from ..monitor import Monitor
from ..transform import Transform
from .base import Maps, Method, Pair, require_among
from .correspondence import zoom_of
from .pose import find_pose
from .refinement import ChartMaker, Refinement, affine_chart, rigid_chart
from .sagittal_pose import sagittal_pose


@dataclass(frozen=True)
class Linear(Method):
    initializer: Literal["both", "search", "midsagittal"] = "both"
    """Where the pose comes from: a search of all rotations, the mid-sagittal planes and callosa, or the better."""
    optimizer: Literal["gradient", "simplex"] = "gradient"
    """L-BFGS, or Nelder and Mead's simplex."""

    def __post_init__(self) -> None:
        require_among("initializer", self.initializer, ("both", "search", "midsagittal"))
        require_among("optimizer", self.optimizer, ("gradient", "simplex"))

    def _run(self, pair: Pair, monitor: Monitor) -> Maps:
        return linear_maps(align(pair, monitor, self))


@dataclass(frozen=True)
class Rigid(Linear):
    """Rotation and translation, for two scans of one person."""


@dataclass(frozen=True)
class Affine(Linear):
    """Rotation, translation, zooms and shears."""


def linear_maps(affine: Array) -> Maps:
    forward = Transform([affine])
    return Maps(forward, forward.inverted(), float(np.linalg.det(affine)))


def affine_for_warp(pair: Pair, monitor: Monitor, settings: Affine | None = None) -> Array:
    """The user's map, or one that is good enough to start a warp from."""
    if pair.initial is not None:
        return pair.initial
    return align(pair, monitor, settings or Affine(initializer="search"), finest=False)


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


def align(pair: Pair, monitor: Monitor, settings: Linear, finest: bool = True) -> Array:
    """The map from fixed to moving points."""
    if _covers_more(pair):
        return np.linalg.inv(align(pair.swapped(), monitor, settings, finest))

    rigid = isinstance(settings, Rigid)
    affine = pair.initial
    if affine is None:
        with monitor.stage("pose"):
            affine = _pose(pair, monitor, settings)
    with monitor.stage("rigid" if rigid else "affine"):
        coarsest = pair.fixed.radius_mm / (16 if pair.dimension == 3 else 24)
        chart = rigid_chart if rigid else affine_chart
        levels: list[tuple[float, ChartMaker]] = [(coarsest, chart), (coarsest / 2, chart), *[(0.0, chart)] * finest]
        if pair.initial is not None:
            levels.insert(0, (2 * coarsest, chart))
        elif settings.initializer == "midsagittal":
            levels[:0] = [(2 * coarsest, rigid_chart), (2 * coarsest, chart)]
        # Local correlation judges between the optima of the correlation ratio.
        referee = Refinement(pair.fixed, pair.moving, coarsest, zoom_of(affine), local=True)
        pose = affine
        if not rigid and pair.initial is None and pair.moving.volume_mm > 1.2 * pair.fixed.volume_mm:
            affine = _within_skull(pair, affine, coarsest, referee)
        refined = _refined(pair, affine, levels, settings, monitor, local=False)
        if 1 - referee.cost_of(refined) < 0.8 * (1 - referee.cost_of(pose)):
            monitor.notes.append("The correlation ratio led away from the pose, so local correlation was used.")
            refined = _refined(pair, pose, [level for level in levels if level[0]], settings, monitor, local=True)
    return refined


def _within_skull(pair: Pair, pose: Array, spacing_mm: float, referee: Refinement) -> Array:
    """The search may have laid a stripped brain's outline on the other's scalp, so a smaller zoom gets a try."""
    centre, zoom = pair.fixed.foreground.points(5000).mean(axis=0), 0.87
    smaller = pose @ homogeneous(zoom * np.eye(pair.dimension), (1 - zoom) * centre)
    refine = Refinement(pair.fixed, pair.moving, spacing_mm, zoom_of(pose))
    return min((refine(start, affine_chart)[0] for start in (pose, smaller)), key=referee.cost_of)


def _refined(
    pair: Pair, affine: Array, levels: list[tuple[float, ChartMaker]], settings: Linear, monitor: Monitor, local: bool
) -> Array:
    for done, (spacing, make_chart) in enumerate(levels, 1):
        refine = Refinement(pair.fixed, pair.moving, spacing, zoom_of(affine), local)
        affine, costs = refine(affine, make_chart, settings.optimizer == "simplex")
        monitor.record(refine.voxel_mm, costs)
        monitor.advance(done / len(levels))
    return affine


def _pose(pair: Pair, monitor: Monitor, settings: Linear) -> Array:
    sagittal = None
    if settings.initializer != "search":
        sagittal = sagittal_pose(pair, monitor, simplex=settings.optimizer == "simplex")
    if sagittal is not None and settings.initializer == "midsagittal":
        return sagittal
    return find_pose(pair.fixed, pair.moving, monitor, isinstance(settings, Rigid), sagittal)
