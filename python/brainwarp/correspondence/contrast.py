"""Whether two aligned images have one contrast, so that their intensities can be compared and not only correlated."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from .._support.geometry import Array, Volume, zoom_of
from ..preparation.channels import resampled_with_gaps
from ..transform.resampling import warp_volume
from ..transform.transform import Transform
from .choices import Contrast
from .detail import lacks_gyri
from .images import Correspondence
from .shapes import deep_region

_SPACING = 1 / 30  # of the radius; fine enough to have voxels of grey matter alone
_FLUID_QUANTILE = 0.3  # darker voxels are fluid, which is dark in T1 and FLAIR alike
_LEAST_CORRELATION = 0.4  # over the whole brain
_LEAST_TISSUE_CORRELATION = 0.27  # over grey and white matter alone
_FEWEST_SAMPLES = 30
_BINS = 24

_TISSUE_LEVEL = 0.15  # of the bright level; the ratio of fainter voxels is mostly noise
_SHADING_SIGMA = 1 / 6  # of the radius; wider than a gyrus, and narrower than a bias field
_SHADING_PRIOR = 1e-3  # where no tissue is near, the ratio falls back on that of the whole images


def with_contrast_compared(
    images: Correspondence, warp: Transform, stated: Contrast | Literal["auto"]
) -> Correspondence:
    """Decides the contrast of each channel. Where it is the same, the fixed image gets the moving one's intensities.

    Args:
        warp: From fixed to moving points; near enough to lay tissue on tissue.
        stated: What the user said of the main images.
    """
    fixed, moving = images.fixed, images.moving
    spacing_mm = _SPACING * fixed.radius_mm
    grid = fixed.box(margin_mm=0).coarsened(spacing_mm)
    moving_grid = moving.image.grid.coarsened(spacing_mm * zoom_of(images.affine))
    deep_in_moving = warp_volume(deep_region(moving, moving_grid), warp, grid, labels=True)
    deep_in_both = deep_region(fixed, grid).values & deep_in_moving.values

    if stated == "auto" and lacks_gyri(images.detail_gap_mm, fixed.radius_mm):
        stated = "different"  # one image does not show grey matter beside white, so it cannot be told
    verdicts, unexplained, fixed_channels = [], [], []
    for number, (fixed_channel, moving_channel) in enumerate(zip(fixed.channels, moving.channels, strict=True)):
        fixed_level = resampled_with_gaps(fixed_channel, grid)
        moving_level = warp_volume(resampled_with_gaps(moving_channel, moving_grid), warp, grid)
        shared = deep_in_both & np.isfinite(fixed_level.values) & np.isfinite(moving_level.values)
        aligned = AlignedValues(fixed_level, moving_level, shared)
        same = stated == "same" if number == 0 and stated != "auto" else aligned.have_one_contrast()
        if same:
            shading = aligned.shading(fixed.radius_mm).extended(fixed_channel.grid)
            fixed_channel = Volume(fixed_channel.values * shading.values, fixed_channel.grid)
        verdicts.append(same)
        unexplained.append(aligned.unexplained())
        fixed_channels.append(fixed_channel)
    scaled = fixed.changed(image=fixed_channels[0], further_channels=tuple(fixed_channels[1:]))
    return replace(images, fixed=scaled, same_contrast=tuple(verdicts), unexplained=unexplained[0])


@dataclass(frozen=True, eq=False)
class AlignedValues:
    """Both images on one coarse grid of the fixed space."""

    fixed: Volume
    moving: Volume
    shared: Array
    """The voxels that lie in both brains."""

    def have_one_contrast(self) -> bool:
        fixed, moving = self.fixed.values[self.shared], self.moving.values[self.shared]
        if len(fixed) < _FEWEST_SAMPLES or min(fixed.mean(), moving.mean()) <= 0:
            return False
        # The background and fluid are dark in many contrasts, so it takes grey and white matter to tell them apart.
        tissue = (fixed >= np.quantile(fixed, _FLUID_QUANTILE)) & (moving >= np.quantile(moving, _FLUID_QUANTILE))
        return (
            _correlation(fixed, moving) > _LEAST_CORRELATION
            and _correlation(fixed[tissue], moving[tissue]) > _LEAST_TISSUE_CORRELATION
        )

    def unexplained(self) -> float:
        """The share of one image's variance that no function of the other's intensity explains; the mean of both."""
        fixed, moving = self.fixed.values[self.shared], self.moving.values[self.shared]
        if len(fixed) < _FEWEST_SAMPLES * _BINS or min(fixed.std(), moving.std()) == 0:
            return 1
        return (_variance_left(fixed, given=moving) + _variance_left(moving, given=fixed)) / 2

    def shading(self, radius_mm: float) -> Volume:
        """The smooth factor from fixed to moving intensities: the ratio of their local means, over shared tissue."""
        tissue = self.shared & (self.fixed.values > _TISSUE_LEVEL) & (self.moving.values > _TISSUE_LEVEL)
        gain = self.moving.values[tissue].mean() / self.fixed.values[tissue].mean() if tissue.any() else 1
        sigma_mm = _SHADING_SIGMA * radius_mm
        grid = self.fixed.grid.coarsened(sigma_mm / 1.5)

        def local_sum(image: Volume) -> Array:
            return Volume(np.where(tissue, image.values, 0), image.grid).smoothed(grid, sigma_mm).values

        ratio = (local_sum(self.moving) + _SHADING_PRIOR * gain) / (local_sum(self.fixed) + _SHADING_PRIOR)
        return Volume(ratio, grid)


def _correlation(fixed: Array, moving: Array) -> float:
    if len(fixed) < 3 or min(fixed.std(), moving.std()) == 0:
        return 0
    return float(np.corrcoef(fixed, moving)[0, 1])


def _variance_left(values: Array, given: Array) -> float:
    """One minus the correlation ratio, over bins that are equally full."""
    bins = np.array_split(values[np.argsort(given, kind="stable")], _BINS)
    return float(np.mean([part.var() for part in bins]) / values.var())
