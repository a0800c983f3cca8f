"""`rigid` and `affine`: the pose, then the correlation ratio or mutual information on a pyramid.

This is the "Affine Registration" of Liu, Chen and Chen (2010), figure 2, with a search of all rotations beside their
mid-sagittal start. The work is done in `pose`, as the warps begin with it too.

The fine levels are run again if two heads can be narrowed to their brains, or if a bias field hid part of the match.
"""

from dataclasses import dataclass, replace
from typing import ClassVar, get_args

from .._support.checks import require_among
from .._support.geometry import Array, Volume
from .._support.monitor import Monitor
from ..correspondence.choices import Need
from ..correspondence.images import Correspondence
from ..pose.alignment import Alignment, InitializerName, align, similarity_of
from ..pose.explanations import CONVINCING_MERIT
from ..pose.refinement import OptimizerName
from ..preparation.image import PreparedImage
from ..preparation.pair import Pair
from ..transform.maps import Maps, linear_maps
from .base import Method
from .bias_trial import correction_helps, with_voxels

_RIGID_RIM = 0.07  # of the brain's radius; takes in the inside of the skull, which moves with one person's brain
_LEAST_GAIN = 1.15  # of the similarity, from taking out the bias; these measures bear a weak one well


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

    @property
    def _options(self) -> Alignment:
        return Alignment(rigid=isinstance(self, Rigid), initializer=self.initializer, optimizer=self.optimizer)

    def _pose(self, pair: Pair, monitor: Monitor) -> Array:
        return align(pair, monitor, self._options)

    def _fit(self, images: Correspondence, monitor: Monitor) -> Maps:
        # Beside a stripped brain, the samples were in that brain already. A user's mask stands as it was given.
        posed = replace(images.pair, initial=images.affine)
        is_narrowed = images.skulls == "both" and not (posed.fixed.masked or posed.moving.masked)
        if is_narrowed:
            posed = self._narrowed(posed, images)

        options = replace(self._options, is_near=True)
        if correction_helps(posed, images, options.measure, _LEAST_GAIN, monitor):
            return linear_maps(align(with_voxels(posed, images), monitor, options))
        # A scan with little detail in the brain, as of PET, BOLD or CT, is held by its skull and scalp.
        if is_narrowed and (not options.rigid or similarity_of(posed, "local correlation") >= CONVINCING_MERIT):
            return linear_maps(align(posed, monitor, options))
        return linear_maps(images.affine)

    def _narrowed(self, heads: Pair, images: Correspondence) -> Pair:
        """The two heads, with their brains as the foregrounds."""

        def foreground(brain: PreparedImage) -> Volume:
            if not self._options.rigid:
                return brain.foreground
            return brain.foreground_with_rim(brain.foreground.grid, _RIGID_RIM * brain.radius_mm)

        return replace(
            heads,
            fixed=heads.fixed.changed(foreground=foreground(images.fixed)),
            moving=heads.moving.changed(foreground=foreground(images.moving)),
        )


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
