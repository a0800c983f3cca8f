"""Which voxels of an image may be compared: within the user's mask, not excluded, and not missing."""

import numpy as np
from scipy import ndimage

from .._support.errors import InputError
from .._support.geometry import Array, Grid, Volume
from ..io.image_file import LoadedImage


def usable_voxels(
    grid: Grid, name: str, *, holes: Volume | None, mask: LoadedImage | None, excluded: Volume | None
) -> Volume | None:
    """A mask on the image's grid, or None if nothing limits it.

    Args:
        grid: The image's grid.
        name: The image's name, for messages.
        holes: The voxels without data, on that grid.
        mask: Not zero where to look, on any grid.
        excluded: The voxels where not to look, on that grid.
    """
    allowed = []
    if holes is not None:
        allowed.append(~holes.values)
    if mask is not None:
        allowed.append(_included(mask, grid))
    if excluded is not None:
        allowed.append(~excluded.values)
    if not allowed:
        return None

    usable = np.logical_and.reduce(allowed)
    if not usable.any():
        raise InputError(f"{name}: its masks leave no voxel to look at. Check the mask and the excluded region.")
    return Volume(usable, grid)


def _included(mask: LoadedImage, grid: Grid) -> Array:
    binary = _binary(mask, grid.dimension)
    if not binary.values.any():
        raise InputError(f"{mask.name}: the mask is empty. Give one that is not zero where to look, or none.")
    included = _nearest_on(binary, grid)
    if not included.any():
        raise InputError(f"{mask.name}: the mask lies outside its image. Check that their headers agree.")
    return included


def excluded_voxels(grid: Grid, exclude: LoadedImage | None) -> Volume | None:
    """On the image's grid, or None if there are none. Not every subject of a study has a lesion."""
    if exclude is None:
        return None
    excluded = _nearest_on(_binary(exclude, grid.dimension), grid)
    return Volume(excluded, grid) if excluded.any() else None


def _binary(mask: LoadedImage, dimension: int) -> Volume:
    grid = mask.volume.grid
    if grid.dimension != dimension:
        raise InputError(
            f"{mask.name}: is {grid.dimension}-D, and its image {dimension}-D. Give a mask like the image."
        )
    return Volume(np.nan_to_num(mask.volume.values) != 0, grid).canonical()


def _nearest_on(mask: Volume, grid: Grid) -> Array:
    """Resamples by the nearest neighbour. It is false beyond the mask's own grid."""
    grid_to_mask_indices = np.linalg.inv(mask.grid.index_to_lps) @ grid.index_to_lps
    values_xyz = np.ascontiguousarray(mask.values.T).view(np.uint8)
    resampled_xyz = ndimage.affine_transform(
        values_xyz, grid_to_mask_indices, output_shape=grid.size, order=0, mode="grid-constant"
    )
    return np.asarray(resampled_xyz.T != 0)
