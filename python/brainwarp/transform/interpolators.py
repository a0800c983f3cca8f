"""The ways to read a volume at the places that a transform takes a grid's voxels to.

Each gives an array on that grid, with 0 beyond the volume's field of view. Those that blend voxels give 32-bit floats.
A value that is not finite stays where it is the nearest voxel, and spreads no further.
"""

from collections.abc import Callable

import numpy as np
import SimpleITK as sitk

from .._support.geometry import Array, Volume
from ..io import itk_images
from .grid_map import SLAB_VOXELS, GridMap

Interpolator = Callable[[Volume, GridMap], Array]

_SINC_SLAB_VOXELS = 100_000  # sinc is slow, so its slabs are smaller, to keep the wait for an interrupt short
_LEAST_WEIGHT = 1e-6  # guards the division where no finite voxel is near


def nearest(volume: Volume, grid_map: GridMap) -> Array:
    """The nearest voxel's value, in its own type."""
    return _picked(volume, grid_map, vote=False)


def label(volume: Volume, grid_map: GridMap) -> Array:
    """The value with the greatest linear weight among the neighbours, in its own type."""
    return _picked(volume, grid_map, vote=True)


def linear(volume: Volume, grid_map: GridMap) -> Array:
    """Linear along each axis, between the neighbours that are finite."""
    finite = _finite_voxels(volume)
    if finite is None:
        return _linear(volume, grid_map)
    values = _linear(Volume(np.where(finite, volume.values, 0), volume.grid), grid_map)
    weights = _linear(Volume(finite, volume.grid), grid_map)
    values /= np.maximum(weights, _LEAST_WEIGHT)
    return _with_non_finite_restored(values, volume, grid_map)


def cubic(volume: Volume, grid_map: GridMap) -> Array:
    """The interpolating B-spline, mirrored at the border as in ITK."""
    return _with_gaps_filled(_cubic, volume, grid_map)


def sinc(volume: Volume, grid_map: GridMap) -> Array:
    """ITK's windowed sinc, with a Lanczos window."""
    return _with_gaps_filled(_sinc, volume, grid_map)


def _picked(volume: Volume, grid_map: GridMap, vote: bool) -> Array:
    # The engine only copies and compares values, so one unsigned type of each width serves for all types.
    bits = np.ascontiguousarray(volume.values).view(f"u{volume.values.itemsize}")
    picked = np.empty(grid_map.grid.shape, bits.dtype)
    grid_map.chain.pick(bits, volume.grid.index_to_lps, picked, grid_map.grid.index_to_lps, vote)
    return picked.view(volume.values.dtype)


def _linear(volume: Volume, grid_map: GridMap) -> Array:
    values = np.empty(grid_map.grid.shape, np.float32)
    grid_map.chain.interpolate(volume.values, volume.grid.index_to_lps, values, grid_map.grid.index_to_lps)
    return values


def _cubic(volume: Volume, grid_map: GridMap) -> Array:
    from scipy import ndimage

    coefficients = ndimage.spline_filter(volume.values, order=3, output=np.float32, mode="mirror")
    size = np.array(volume.grid.size)
    values = np.empty(grid_map.grid.shape, np.float32)
    for slab in grid_map.slabs(SLAB_VOXELS):
        slab_indices = np.moveaxis(np.indices(slab.grid.shape)[::-1], 0, -1)
        mapped_points = slab.grid.points(slab_indices) + grid_map.displacements(slab.grid)
        indices = volume.grid.indices(mapped_points)
        blended = ndimage.map_coordinates(coefficients, indices.T[::-1], order=3, mode="mirror", prefilter=False).T
        in_view = ((indices >= -0.5) & (indices < size - 0.5)).all(axis=-1)
        values[slab.in_whole] = blended * in_view
    return values


def _sinc(volume: Volume, grid_map: GridMap) -> Array:
    # ITK's weights do not quite sum to 1, so it is given the values about their mean.
    mean = np.float32(volume.values.mean())
    centred = itk_images.to_sitk(Volume(volume.values.astype(np.float32) - mean, volume.grid))
    outside = -float(mean)
    values = np.empty(grid_map.grid.shape, np.float32)
    for slab in grid_map.slabs(_SINC_SLAB_VOXELS):
        field = itk_images.to_sitk(Volume(grid_map.displacements(slab.grid).astype(float), slab.grid))
        transform = sitk.DisplacementFieldTransform(sitk.Image(field))  # it empties the image that it is given
        blended = sitk.Resample(centred, field, transform, sitk.sitkLanczosWindowedSinc, outside)
        values[slab.in_whole] = sitk.GetArrayViewFromImage(blended) + mean
    return values


def _finite_voxels(volume: Volume) -> Array | None:
    """Their mask, or None if no voxel is NaN or infinite."""
    if volume.values.dtype.kind != "f":
        return None
    finite: Array = np.isfinite(volume.values)
    return None if finite.all() else finite


def _with_gaps_filled(blend: Interpolator, volume: Volume, grid_map: GridMap) -> Array:
    """For a kernel with negative weights, which cannot leave voxels out: the nearest finite one stands in for each."""
    finite = _finite_voxels(volume)
    if finite is None:
        return blend(volume, grid_map)

    from scipy.ndimage import distance_transform_edt

    nearest_finite = distance_transform_edt(~finite, return_distances=False, return_indices=True)
    filled = np.nan_to_num(volume.values[tuple(nearest_finite)])
    return _with_non_finite_restored(blend(Volume(filled, volume.grid), grid_map), volume, grid_map)


def _with_non_finite_restored(values: Array, volume: Volume, grid_map: GridMap) -> Array:
    nearest_values = nearest(volume, grid_map)
    np.copyto(values, nearest_values, where=~np.isfinite(nearest_values))
    return values
