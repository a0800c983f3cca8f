"""`rigid` and `affine`: the pose, then the correlation ratio on a pyramid."""

from dataclasses import dataclass
from typing import Literal

from .._support.checks import require_among
from .._support.geometry import Array
from .._support.monitor import Monitor
from ..correspondence.images import Correspondence
from ..pose.alignment import Alignment, align
from ..preparation.pair import Pair
from ..transform.maps import Maps, linear_maps
from .base import Method


@dataclass(frozen=True)
class Linear(Method):
    initializer: Literal["both", "search", "midsagittal"] = "both"
    """Where the pose comes from: a search of all rotations, the mid-sagittal planes and callosa, or the better."""
    optimizer: Literal["gradient", "simplex"] = "gradient"
    """L-BFGS, or Nelder and Mead's simplex."""

    def __post_init__(self) -> None:
        require_among("initializer", self.initializer, ("both", "search", "midsagittal"))
        require_among("optimizer", self.optimizer, ("gradient", "simplex"))

    def _pose(self, pair: Pair, monitor: Monitor) -> Array:
        options = Alignment(rigid=isinstance(self, Rigid), initializer=self.initializer, optimizer=self.optimizer)
        return align(pair, monitor, options)

    def _fit(self, images: Correspondence, monitor: Monitor) -> Maps:
        return linear_maps(images.affine)


@dataclass(frozen=True)
class Rigid(Linear):
    """Rotation and translation, for two scans of one person."""


@dataclass(frozen=True)
class Affine(Linear):
    """Rotation, translation, zooms and shears."""
