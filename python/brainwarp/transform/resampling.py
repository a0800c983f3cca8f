"""Images through transforms. However long the chain, each voxel is interpolated once."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Literal, Self, get_args

import numpy as np

from .._support.errors import InputError
from .._support.geometry import Grid, Volume
from . import interpolators
from .grid_map import GridMap
from .transform import Transform

Interpolation = Literal["linear", "cubic", "sinc", "nearest", "label"]

_INTERPOLATORS: dict[Interpolation, interpolators.Interpolator] = {
    "linear": interpolators.linear,
    "cubic": interpolators.cubic,
    "sinc": interpolators.sinc,
    "nearest": interpolators.nearest,
    "label": interpolators.label,
}


@dataclass(frozen=True)
class Sampling:
    """How an image's values are carried through a transform."""

    interpolation: Interpolation = "linear"
    modulate: bool = False
    """Multiplies them by the Jacobian determinant, so that their integral is kept."""

    @classmethod
    def of(cls, interpolation: Interpolation | None, labels: bool, modulate: bool) -> Self:
        """From a user's arguments, which it checks."""
        choices = get_args(Interpolation)
        if interpolation is None:
            interpolation = "nearest" if labels else "linear"
        elif interpolation not in choices:
            raise InputError(f"interpolation is {interpolation!r}. Choose from {', '.join(choices)}.")
        sampling = cls(interpolation, modulate)
        if labels and (modulate or not sampling.keeps_values):
            raise InputError("Labels cannot be blended or modulated. Use nearest or label interpolation alone.")
        return sampling

    @property
    def keeps_values(self) -> bool:
        """Whether the interpolation only picks among the image's own values."""
        return self.interpolation in ("nearest", "label")


def warp_volumes(volumes: Iterable[Volume], transform: Transform, grid: Grid, sampling: Sampling) -> Iterator[Volume]:
    """Each volume at the places that the transform takes the grid's voxels to, and 0 outside it."""
    grid_map = GridMap(transform, grid)
    interpolate = _INTERPOLATORS[sampling.interpolation]
    volume_changes = np.abs(grid_map.jacobian_determinants()) if sampling.modulate else None
    for volume in volumes:
        values = interpolate(volume, grid_map)
        if volume_changes is not None:
            values = values * volume_changes
        yield Volume(values, grid)


def warp_volume(volume: Volume, transform: Transform, grid: Grid, labels: bool = False) -> Volume:
    """As `resampled` for one volume, interpolated linearly, or for `labels` from the nearest voxel."""
    interpolate = interpolators.nearest if labels else interpolators.linear
    return Volume(interpolate(volume, GridMap(transform, grid)), grid)


def displacements(transform: Transform, grid: Grid) -> Volume:
    """The whole map as one field, which is exact at the grid's voxels."""
    return Volume(GridMap(transform, grid).displacements(grid), grid)


def jacobian_map(transform: Transform, grid: Grid) -> Volume:
    """The Jacobian determinant at each voxel, by central differences between the voxels."""
    return Volume(GridMap(transform, grid).jacobian_determinants(), grid)
