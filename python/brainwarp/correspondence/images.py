"""What a method is given: the two images as they are to be matched, and how."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from .._support.geometry import Array, Grid, Volume, zoom_of
from ..preparation.image import PreparedImage
from ..preparation.pair import Pair
from .shapes import distances_from, fading, on_fine_grid
from .symmetric_warp import Channel, Stage, SymmetricWarp

# As shares of the radius.
_SAMPLED_RIM = 0.05  # about the foreground, so that the outline acts
_MARGIN = {2: 0.25, 3: 0.08}  # by dimension; the least room for a field to fall to zero
_MARGIN_OVER_SKULL = 0.3  # so that a skull that is not matched follows its brain

# Where a skull is in view, an image counts in full up to the first distance from its brain, and not beyond the second.
_RIM_BESIDE_HEAD = (0.02, 0.05)  # narrow, as a stripped brain's background would be matched to the other's skull
_RIM_OF_TWO_HEADS = (0.04, 0.08)
_SCALP_REACH = (0.28, 0.38)

_SCALP_WEIGHT = 0.4  # on each side. One scalp then follows the other, but cannot pull on the brain
OVER_SCALP_WEIGHT = 1.25 * _SCALP_WEIGHT**2  # a stage that asks for this weight leaves both scalps out
_LESION_SMOOTHNESS = 10  # times that of tissue

Skulls = Literal["neither", "one", "both"]


@dataclass(frozen=True, eq=False)
class Correspondence:
    """Each image is corrected for its bias, and blurred if it is the sharper. Its foreground is its brain."""

    pair: Pair
    """As it was prepared."""
    fixed: PreparedImage
    moving: PreparedImage
    affine: Array
    """From fixed to moving points."""
    skulls: Skulls = "neither"
    """How many of the images show more than their brain."""
    same_contrast: tuple[bool, ...] = ()
    """For each channel, once decided. If so, one image has been scaled to the other, place by place."""
    unexplained: float = 1
    """After a coarse warp, the share of one image's variance that the other does not explain, in any contrast."""
    resolution_mm: float = 0
    """The σ of the more blurred image's blur, in the fixed space: under 1 for anatomical scans, about 2 for an average
    of many, and 5 for a smooth PET."""
    detail_gap_mm: float = 0
    """The σ by which that image is more blurred than the other."""

    def swapped(self) -> "Correspondence":
        return replace(
            self,
            pair=self.pair.swapped(),
            fixed=self.moving,
            moving=self.fixed,
            affine=np.linalg.inv(self.affine),
            resolution_mm=self.resolution_mm * zoom_of(self.affine),
            detail_gap_mm=self.detail_gap_mm * zoom_of(self.affine),
        )

    def voxel_mm(self, coarseness: float = 1) -> float:
        """The mean spacing of the coarser image, in the fixed space. Very fine images count as coarser."""
        moving_mm = self.moving.spacing_limited(coarseness) / zoom_of(self.affine)
        return max(self.fixed.spacing_limited(coarseness), moving_mm)

    def fixed_region(self, grid: Grid) -> Volume:
        """Where a method that samples the fixed image should do so."""
        return self._region(self.fixed, grid)

    def moving_level(self, spacing_mm: float) -> tuple[Volume, Volume | None]:
        """The moving image and its mask, for samples that are this far apart in the fixed one."""
        image = self.moving.level(spacing_mm * zoom_of(self.affine))
        if self.skulls == "one":
            return image, self._region(self.moving, image.grid)
        return image, self.moving.usable_on(image.grid)

    def _region(self, image: PreparedImage, grid: Grid) -> Volume:
        rim = _RIM_BESIDE_HEAD[0] if self.skulls == "one" else _SAMPLED_RIM
        return image.sampling_region(grid, rim_mm=max(rim * image.radius_mm, float(grid.spacing.min())))

    def brains(self) -> Pair:
        """The pair for a linear fit, in which nothing but the brains and their rims is usable."""

        def brain_alone(image: PreparedImage) -> PreparedImage:
            return image if self.skulls == "neither" else image.changed(usable=self._region(image, image.image.grid))

        return Pair(brain_alone(self.fixed), brain_alone(self.moving), initial=self.affine)

    def symmetric_warp(self, schedule: Sequence[Stage], spacing_mm: float, smoothness: float) -> SymmetricWarp:
        same_contrast = self.same_contrast or [False] * len(self.fixed.channels)
        channels = [
            Channel(fixed, moving, correlation_weight=weight, difference_weight=weight if same else 0)
            for fixed, moving, weight, same in zip(
                self.fixed.channels, self.moving.channels, self.pair.channel_weights, same_contrast, strict=True
            )
        ]
        margin = _MARGIN_OVER_SKULL if self.skulls == "one" else _MARGIN[self.pair.dimension]
        return SymmetricWarp(
            channels=channels,
            affine=self.affine,
            schedule=schedule,
            spacing_mm=spacing_mm,
            margin_mm=margin * self.fixed.radius_mm,
            smoothness=smoothness,
            fixed_weight=self._weight(self.fixed),
            moving_weight=self._weight(self.moving),
            fixed_smoothness=_smoothness(self.fixed),
            moving_smoothness=_smoothness(self.moving),
        )

    def _weight(self, image: PreparedImage) -> Volume | None:
        if self.skulls == "neither":
            return image.usable
        distances = distances_from(image.foreground, reach_mm=_SCALP_REACH[1] * image.radius_mm)
        in_radii = distances.values / np.float32(image.radius_mm)
        if self.skulls == "one":
            coarse = fading(in_radii, *_RIM_BESIDE_HEAD)
        else:
            coarse = np.maximum(fading(in_radii, *_RIM_OF_TWO_HEADS), _SCALP_WEIGHT * fading(in_radii, *_SCALP_REACH))
        grid = image.image.grid
        weight = on_fine_grid(Volume(coarse, distances.grid), grid).values
        return Volume(weight if image.usable is None else weight * image.usable.values, grid)


def _smoothness(image: PreparedImage) -> Volume | None:
    if image.excluded is None:
        return None
    return Volume(np.where(image.excluded.values, np.float32(_LESION_SMOOTHNESS), np.float32(1)), image.excluded.grid)
