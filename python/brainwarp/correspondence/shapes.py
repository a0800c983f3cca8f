"""Distances about a mask, and whether one image shows tissue beyond the other's outline."""

import numpy as np
from scipy import ndimage

from .._support.geometry import Array, Grid, Volume, apply_affine
from ..preparation.image import PreparedImage

# The shell about a foreground, in shares of its radius. About a brain it holds the skull and the scalp.
_SHELL_INNER = 0.1
_SHELL_OUTER = 0.2
_SHELL_POINTS = 5000

_DEPTH_SIGMA = 0.06  # of the radius
_DEEP = 0.85  # of the smoothed foreground's peak, which is about one σ in from the outline


def box_about(mask: Volume, margin_mm: float) -> tuple[Array, Array]:
    """The first and last index of a box about the mask, which may reach beyond its grid."""
    first, last = mask.bounds()
    margin = np.ceil(margin_mm / mask.grid.spacing).astype(int)
    return first - margin, last + margin


def distances_from(mask: Volume, reach_mm: float) -> Volume:
    """From the mask's surface, in mm, on the part of its grid that is within reach. They are negative inside it."""
    near = mask.cropped(*box_about(mask, reach_mm + 2 * mask.grid.spacing.max()))
    to_centres_mm = ndimage.distance_transform_edt(~near.values, near.grid.spacing[::-1])
    to_surface_mm = to_centres_mm - near.grid.spacing.min() / 2
    return Volume(to_surface_mm.astype(np.float32), near.grid)


def fading(distances: Array, full: float, zero: float) -> Array:
    """1 up to the first distance, and falling evenly to 0 at the second."""
    return np.clip((zero - distances) / (zero - full), 0, 1)


def on_fine_grid(weight: Volume, grid: Grid) -> Volume:
    """A weight from the foreground's grid, which may end up to a voxel short of its image's border."""
    return weight.padded(1).resampled(grid)


def deep_region(image: PreparedImage, grid: Grid) -> Volume:
    """The usable foreground without its outermost few mm, where a mask is unsure and voxels are partly empty."""
    usable = image.sampling_region(image.foreground.grid, rim_mm=0)
    depth = usable.smoothed(grid, _DEPTH_SIGMA * image.radius_mm).values
    return Volume(depth > _DEEP * depth.max(), grid)


def shell_points(image: PreparedImage) -> Array:
    """Points a little outside the foreground, as far as its grid reaches."""
    grid = image.foreground.grid
    outer = image.foreground_with_rim(grid, _SHELL_OUTER * image.radius_mm)
    inner = image.foreground_with_rim(grid, _SHELL_INNER * image.radius_mm)
    return Volume(outer.values & ~inner.values, grid).points(_SHELL_POINTS)


def is_stripped(image: PreparedImage, other: PreparedImage, to_other: Array) -> bool:
    """Whether the other image has tissue in most of a shell where this one has background."""
    points = apply_affine(to_other, shell_points(image))
    return len(points) > 0 and bool(other.foreground.at(points, order=0).mean() > 0.5)
