"""`rigid` and `affine`: the pose, then the correlation ratio on a pyramid."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from ..geometry import Array
from ..monitor import Monitor
from ..transform import Transform, inverted
from .base import Maps, Method, Pair, require_among
from .correspondence import zoom_of
from .pose import find_pose
from .refinement import Refinement, affine_chart, rigid_chart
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
    return Maps(forward, inverted(forward), float(np.linalg.det(affine)))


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
        levels = [(coarsest, chart), (coarsest / 2, chart), *([(0.0, chart)] if finest else [])]
        if pair.initial is not None:
            levels.insert(0, (2 * coarsest, chart))
        elif settings.initializer == "midsagittal":
            levels[:0] = [(2 * coarsest, rigid_chart), (2 * coarsest, chart)]
        for done, (spacing, make_chart) in enumerate(levels, 1):
            refine = Refinement(pair.fixed, pair.moving, spacing, zoom_of(affine))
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
