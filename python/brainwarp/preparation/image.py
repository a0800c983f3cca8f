"""One image made ready for registration: scaled, cropped, with its foreground and its pyramid."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from .._support.geometry import Grid, Volume


@dataclass(frozen=True, eq=False)
class PreparedImage:
    name: str
    extent: Grid
    """Of the whole scan, which the image is cropped from."""
    image: Volume
    """The background is 0, and the foreground's 99th percentile 1."""
    foreground: Volume
    """The solid head or brain, on a coarser grid with the same axes."""
    usable: Volume | None
    """On the image's grid: within the user's mask, not excluded, and finite."""
    non_finite: int = 0
    masked: bool = False
    """Whether the user said where to look."""
    _levels: dict[float, Volume] = field(default_factory=dict)

    @cached_property
    def volume_mm(self) -> float:
        return np.count_nonzero(self.foreground.values) * self.foreground.grid.voxel_volume

    @cached_property
    def interior(self) -> Volume:
        """The foreground, widely smoothed: near 1 deep within it, and about a half at its edge."""
        return self.foreground.resampled(self.foreground.grid, 0.3 * self.radius_mm)

    @property
    def radius_mm(self) -> float:
        """Of a ball as large as the foreground; about 70 for a human brain. Default lengths are fractions of it."""
        return _radius(self.volume_mm, self.image.grid.dimension)

    @property
    def scale(self) -> float:
        """Multiplies the papers' lengths. It is 1 for anything from an infant's brain to a head with shoulders."""
        return 1.0 if 40 < self.radius_mm < 160 else self.radius_mm / 70

    @property
    def finest_mm(self) -> float:
        """The default spacing of a warp's last level: the image's own, unless that is very fine."""
        return self.spacing_limited(1)

    def spacing_limited(self, coarseness: float) -> float:
        n = self.image.grid.dimension
        least_mm = coarseness * self.radius_mm / (90 if n == 3 else 250)
        return float(max(self.image.grid.voxel_volume ** (1 / n), least_mm))

    def box(self, margin_mm: float) -> Grid:
        """The part of the image's grid about the foreground. The margin may go beyond the image."""
        grid = self.image.grid
        first, last = (grid.indices(self.foreground.grid.points(index)) for index in self.foreground.bounds())
        first, last = np.floor(first - margin_mm / grid.spacing + 1e-6), np.ceil(last + margin_mm / grid.spacing - 1e-6)
        return grid.part(first, last - first + 1)

    def level(self, spacing_mm: float) -> Volume:
        """A level of the pyramid."""
        if spacing_mm not in self._levels:
            grid = self.image.grid.coarsened(spacing_mm)
            self._levels[spacing_mm] = self.image if grid.size == self.image.grid.size else self.resampled(grid)
        return self._levels[spacing_mm]

    def resampled(self, grid: Grid) -> Volume:
        return self.smoothed(grid, 0)

    def smoothed(self, grid: Grid, sigma_mm: float) -> Volume:
        """On a grid with the same axes. What is not usable does not blur into what is."""
        plain = self.image.smoothed(grid, sigma_mm)
        if self.usable is None:
            return plain
        share = self.usable.smoothed(grid, sigma_mm).values
        masked = Volume(self.image.values * self.usable.values, self.image.grid).smoothed(grid, sigma_mm).values
        return Volume(np.divide(masked, share, out=plain.values, where=share > 0.01), grid)

    def clear_on(self, grid: Grid, sigma_mm: float) -> Volume | None:
        """Where most of what that smoothing reaches is usable."""
        if self.usable is None:
            return None
        share = self.usable.smoothed(grid, sigma_mm).values
        return Volume(share > 0.6 * share.max(), grid)

    def with_image(self, image: Volume, foreground: Volume) -> "PreparedImage":
        """With another image, on a grid with the same axes."""
        return replace(self, image=image, foreground=foreground, usable=self.usable_on(image.grid), _levels={})

    def usable_on(self, grid: Grid) -> Volume | None:
        """On a grid with the same axes. A mask too small for the grid keeps the voxels that hold most of it."""
        if self.usable is None:
            return None
        share = self.usable.resampled(grid).values
        return Volume(share > 0.7 * share.max(), grid)

    def foreground_with_rim(self, grid: Grid, rim_mm: float) -> Volume:
        """The foreground and a rim about it, on a grid with the same axes."""
        # A tent that reaches twice as far has an eighth of its weight beyond the rim.
        return Volume(self.foreground.resampled(grid, 2 * rim_mm).values > 0.125, grid)

    def sampling_region(self, grid: Grid, rim_mm: float) -> Volume:
        """Where to take samples: the usable part of the foreground and its rim."""
        around, usable = self.foreground_with_rim(grid, rim_mm), self.usable_on(grid)
        if usable is None:
            return around
        both = around.values & usable.values
        return Volume(both, grid) if both.any() else usable


def _radius(volume: float, dimension: int) -> float:
    return float((volume / (np.pi if dimension == 2 else 4 * np.pi / 3)) ** (1 / dimension))
