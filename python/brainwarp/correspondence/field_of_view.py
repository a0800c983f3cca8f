"""A slab that was resampled onto a larger grid ends in zeros, deep within the other's head. They are not tissue."""

import numpy as np

from .._support.geometry import Array, Volume, apply_affine
from ..preparation.image import PreparedImage
from .shapes import is_stripped

_DEEP = 0.97  # of the other image's smoothed foreground
_DEEP_POINTS = 5000
_LEAST_BLANK_SHARE = 0.01  # of those points
_WHOLLY_INSIDE = 0.99  # of a voxel, in the foreground


def within_view(image: PreparedImage, other: PreparedImage, from_other: Array) -> PreparedImage:
    """The image, in which such zeros are no longer usable."""
    deep = Volume(other.interior.values > _DEEP, other.interior.grid)
    points = apply_affine(from_other, deep.points(_DEEP_POINTS))
    is_zero = image.image.at(points, outside=np.nan, order=0) == 0
    is_outside = image.foreground.at(points, order=0) == 0
    is_enclosed = image.interior.at(points) >= 0.5  # as the ventricles are, which stripping may have set to zero
    blank = is_zero & is_outside & ~is_enclosed
    if len(points) == 0 or blank.mean() < _LEAST_BLANK_SHARE or is_stripped(image, other, np.linalg.inv(from_other)):
        return image

    grid = image.image.grid
    seen = (image.image.values != 0) | (image.foreground.resampled(grid).values > _WHOLLY_INSIDE)
    if image.usable is not None:
        seen &= image.usable.values
    return image.changed(usable=Volume(seen, grid)) if seen.any() else image
