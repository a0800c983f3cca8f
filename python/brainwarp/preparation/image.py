"""One image made ready for registration: normalized, cropped, with its foreground and its pyramid."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from .._support.geometry import Grid, Volume
from .foreground import IndexBox

ADULT_RADIUS_MM = 70  # of a ball as large as an adult's brain
_SMALLEST_HUMAN_RADIUS_MM = 40  # an infant's brain
_LARGEST_HUMAN_RADIUS_MM = 160  # a head with shoulders
_UNIT_BALL_VOLUME = {2: np.pi, 3: 4 * np.pi / 3}
_MOST_VOXELS_PER_RADIUS = {2: 250, 3: 90}  # by dimension; bounds a warp's time and memory on a very fine image
_INTERIOR_REACH = 0.3  # of the radius; the depth over which `interior` rises to 1
_ROUNDING_VOXELS = 1e-6  # keeps rounding errors from adding a voxel to a box

# Shares of a filter's weight that falls on usable voxels.
_LEAST_SHARE = 0.01  # below this, dividing by the share would magnify a few voxels' noise
_CLEAR_SHARE = 0.6  # of the largest share; trades samples near a mask's edge for their reliability
_USABLE_SHARE = 0.7  # likewise, for the narrower filter of resampling


@dataclass(frozen=True, eq=False)
class PreparedImage:
    """An image as every later stage sees it. A grid that is given to a method must have the image's axes."""

    name: str
    extent: Grid
    """The grid of the whole scan, which the image is cropped from."""
    image: Volume
    """The background is 0, and the foreground's 99th percentile 1, not counting a few very bright regions."""
    foreground: Volume
    """The solid head or brain, on a coarser grid with the same axes."""
    usable: Volume | None
    """On the image's grid: within the user's mask, not excluded, and finite. None if every voxel is."""
    non_finite: int = 0
    """How many voxels of the scan were NaN or infinite."""
    masked: bool = False
    """Whether the user said where to look."""
    note: str | None = None
    """What was recognised and done beyond scaling, as a sentence for the summary."""
    is_ct: bool = False
    """Whether it is a CT, which `image` then shows in a brain window with bone as dark as air."""
    excluded: Volume | None = None
    """On the image's grid: what has no partner in the other image, such as a lesion. It is not `usable`."""
    further_channels: tuple[Volume, ...] = ()
    """On the image's grid: more images of the same head, each normalized, and NaN where it shows nothing."""
    _levels: dict[float, Volume] = field(default_factory=dict)
    """The levels of the pyramid that have been asked for, by their spacing."""

    @property
    def channels(self) -> tuple[Volume, ...]:
        return (self.image, *self.further_channels)

    @cached_property
    def volume_mm3(self) -> float:
        """The foreground's volume in mm³, or its area in mm²."""
        return np.count_nonzero(self.foreground.values) * self.foreground.grid.voxel_volume

    @property
    def radius_mm(self) -> float:
        """Of a ball as large as the foreground; about 70 for a human brain. Default lengths are fractions of it."""
        dimension = self.image.grid.dimension
        return float((self.volume_mm3 / _UNIT_BALL_VOLUME[dimension]) ** (1 / dimension))

    @property
    def scale(self) -> float:
        """Multiplies the papers' lengths, which suit a human brain. It is 1 for any foreground of a human size."""
        if _SMALLEST_HUMAN_RADIUS_MM < self.radius_mm < _LARGEST_HUMAN_RADIUS_MM:
            return 1.0
        return self.radius_mm / ADULT_RADIUS_MM

    @property
    def finest_mm(self) -> float:
        """The default spacing of a warp's last level: the image's own, unless that is very fine."""
        return self.spacing_limited(coarseness=1)

    def spacing_limited(self, coarseness: float) -> float:
        """The image's mean spacing in mm, but at least `coarseness` times the finest that a warp uses by default."""
        grid = self.image.grid
        native_mm = grid.voxel_volume ** (1 / grid.dimension)
        least_mm = coarseness * self.radius_mm / _MOST_VOXELS_PER_RADIUS[grid.dimension]
        return float(max(native_mm, least_mm))

    @cached_property
    def interior(self) -> Volume:
        """The foreground, widely smoothed: near 1 deep within it, and about a half at its edge."""
        return self.foreground.resampled(self.foreground.grid, reach_mm=_INTERIOR_REACH * self.radius_mm)

    def foreground_bounds(self) -> IndexBox:
        """The foreground's bounding box, in continuous indices of the image's grid."""
        first, last = self.foreground.bounds()
        return IndexBox(
            first=self.image.grid.indices(self.foreground.grid.points(first)),
            last=self.image.grid.indices(self.foreground.grid.points(last)),
        )

    def box(self, margin_mm: float) -> Grid:
        """The part of the image's grid about the foreground. The margin may go beyond the image."""
        grid = self.image.grid
        bounds = self.foreground_bounds()
        margin_voxels = margin_mm / grid.spacing
        first = np.floor(bounds.first - margin_voxels + _ROUNDING_VOXELS)
        last = np.ceil(bounds.last + margin_voxels - _ROUNDING_VOXELS)
        return grid.part(first, last - first + 1)

    def level(self, spacing_mm: float) -> Volume:
        """The level of the pyramid with about that spacing, but never finer than the image itself."""
        if spacing_mm not in self._levels:
            grid = self.image.grid.coarsened(spacing_mm)
            is_native = grid.size == self.image.grid.size
            self._levels[spacing_mm] = self.image if is_native else self.resampled(grid)
        return self._levels[spacing_mm]

    def resampled(self, grid: Grid) -> Volume:
        """The image on that grid, smoothed only against aliasing."""
        return self.smoothed(grid, sigma_mm=0)

    def smoothed(self, grid: Grid, sigma_mm: float) -> Volume:
        """The image on that grid, through a Gaussian. What is not usable does not blur into what is."""
        unmasked = self.image.smoothed(grid, sigma_mm)
        if self.usable is None:
            return unmasked
        # Normalized convolution, wherever the filter reaches usable voxels.
        masked = Volume(self.image.values * self.usable.values, self.image.grid)
        weighted_sum = masked.smoothed(grid, sigma_mm).values
        share = self.usable.smoothed(grid, sigma_mm).values
        values = np.divide(weighted_sum, share, out=unmasked.values, where=share > _LEAST_SHARE)
        return Volume(values, grid)

    def clear_on(self, grid: Grid, sigma_mm: float) -> Volume | None:
        """Where `smoothed` draws mostly on usable voxels, or None if all are usable."""
        if self.usable is None:
            return None
        share = self.usable.smoothed(grid, sigma_mm).values
        return Volume(share > _CLEAR_SHARE * share.max(), grid)

    def usable_on(self, grid: Grid) -> Volume | None:
        """`usable` on that grid. A mask too small for the grid keeps the voxels that hold most of it."""
        if self.usable is None:
            return None
        share = self.usable.resampled(grid).values
        return Volume(share > _USABLE_SHARE * share.max(), grid)

    def foreground_with_rim(self, grid: Grid, rim_mm: float) -> Volume:
        """The foreground on that grid, dilated by about `rim_mm`."""
        # A tent filter that reaches twice as far has an eighth of its weight beyond the rim.
        share = self.foreground.resampled(grid, reach_mm=2 * rim_mm).values
        return Volume(share > 1 / 8, grid)

    def sampling_region(self, grid: Grid, rim_mm: float) -> Volume:
        """Where to take samples: the usable part of the foreground and its rim, or failing that all that is usable."""
        foreground = self.foreground_with_rim(grid, rim_mm)
        usable = self.usable_on(grid)
        if usable is None:
            return foreground
        both = foreground.values & usable.values
        return Volume(both, grid) if both.any() else usable

    def with_image(self, image: Volume, foreground: Volume) -> "PreparedImage":
        """A copy with other voxels and another foreground, in which the same places are usable."""
        return replace(self, image=image, foreground=foreground, usable=self.usable_on(image.grid), _levels={})

    def changed(self, **fields: object) -> "PreparedImage":
        """A copy with other values for some fields. Its pyramid starts afresh."""
        return replace(self, **fields, _levels={})  # type: ignore[arg-type]
