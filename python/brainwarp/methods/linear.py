"""`rigid` and `affine`: the pose, then the correlation ratio or mutual information on a pyramid.

This is the "Affine Registration" of Liu, Chen and Chen (2010), figure 2, with a search of all rotations beside their
mid-sagittal start. The work is done in `pose`, as the warps begin with it too.
"""

from dataclasses import dataclass
from typing import ClassVar, get_args

from .._support.checks import require_among
from .._support.geometry import Array
from .._support.monitor import Monitor
from ..correspondence.choices import Need
from ..correspondence.images import Correspondence
from ..pose.alignment import Alignment, InitializerName, align
from ..pose.refinement import OptimizerName
from ..preparation.pair import Pair
from ..transform.maps import Maps, linear_maps
from .base import Method


@dataclass(frozen=True)
class Linear(Method):
    """The settings that `Rigid` and `Affine` share."""

    initializer: InitializerName = "both"
    """Where the rough pose comes from, unless `register` is given `initial`.

    "search" tries all rotations. "midsagittal" overlaps the mid-sagittal planes and the callosa, and falls back on the
    search if an image has none. "both" takes the better of the two.
    """
    optimizer: OptimizerName = "gradient"
    """How the pose is refined: "gradient" is L-BFGS, and "simplex" is Nelder and Mead's method, which is slower."""

    _need: ClassVar[Need] = "linear"

    def __post_init__(self) -> None:
        super().__post_init__()
        require_among("initializer", self.initializer, get_args(InitializerName))
        require_among("optimizer", self.optimizer, get_args(OptimizerName))

    def _pose(self, pair: Pair, monitor: Monitor) -> Array:
        options = Alignment(rigid=isinstance(self, Rigid), initializer=self.initializer, optimizer=self.optimizer)
        return align(pair, monitor, options)

    def _fit(self, images: Correspondence, monitor: Monitor) -> Maps:
        return linear_maps(images.affine)


@dataclass(frozen=True)
class Rigid(Linear):
    """The settings of the method "rigid": rotation and translation, for two scans of one person.

    It maximizes mutual information, so the scans may differ in contrast. They may lie in any pose.

    Args:
        initializer: Where the rough pose comes from: "search", "midsagittal", or the better of "both".
        optimizer: How it is refined: by "gradient" (L-BFGS) or by "simplex" (Nelder and Mead's method).

    Raises:
        InputError: If a setting is not one of its choices.

    Example:
        >>> settings = bw.Rigid(initializer="search")
        >>> settings.optimizer
        'gradient'
        >>> result = bw.register("t1.nii.gz", "t2.nii.gz", settings)  # doctest: +SKIP
    """


@dataclass(frozen=True)
class Affine(Linear):
    """The settings of the method "affine": rotation, translation, zooms and shears.

    It maximizes the correlation ratio, so the scans may differ in contrast. They may lie in any pose, and one may be
    a head and the other a stripped brain.

    Args:
        initializer: Where the rough pose comes from: "search", "midsagittal", or the better of "both".
        optimizer: How it is refined: by "gradient" (L-BFGS) or by "simplex" (Nelder and Mead's method).

    Raises:
        InputError: If a setting is not one of its choices.

    Example:
        >>> settings = bw.Affine(optimizer="simplex")
        >>> settings.initializer
        'both'
        >>> result = bw.register("mni152", "t1.nii.gz", settings)  # doctest: +SKIP
    """
