"""Moments of an image that a rotation does not change, to be matched like its intensities (section 3.2.5).

They are taken before the smoothing, so that they keep detail that it removes.
"""

import numpy as np
from scipy import ndimage

from ..._support.geometry import Array, Volume
from ...preparation.image import PreparedImage

FEATURES = ("intensity", "gradient", "laplacian", "deviation")

_DETAILS_PER_FWHM = 4  # a feature sees detail this many times finer than the smoothing that follows


def feature_of(image: PreparedImage, name: str, fwhm_mm: float) -> PreparedImage:
    """One of the `FEATURES`, with the image's masks, for a smoothing of that width."""
    if name == "intensity":
        return image

    detail_mm = fwhm_mm / _DETAILS_PER_FWHM
    level = image.level(detail_mm)
    spacing_mm = level.grid.spacing[::-1]  # in the order of the array's axes
    if name == "gradient":
        values = _gradient_magnitude(level.values, spacing_mm)
    elif name == "laplacian":
        values = _laplacian_magnitude(level.values, spacing_mm)
    else:
        values = _local_deviation(level.values, spacing_mm, sigma_mm=detail_mm)
    return image.with_image(Volume(values.astype(np.float32), level.grid), image.foreground)


def _gradient_magnitude(values: Array, spacing_mm: Array) -> Array:
    gradient = np.gradient(values, *spacing_mm)
    return np.asarray(np.linalg.norm(gradient, axis=0))


def _laplacian_magnitude(values: Array, spacing_mm: Array) -> Array:
    second_derivatives = (
        ndimage.correlate1d(values, [1, -2, 1], axis) / step_mm**2 for axis, step_mm in enumerate(spacing_mm)
    )
    return np.asarray(np.abs(sum(second_derivatives)))


def _local_deviation(values: Array, spacing_mm: Array, sigma_mm: float) -> Array:
    """The standard deviation in a Gaussian window, whose σ is at least a voxel."""
    sigma_voxels = max(sigma_mm, float(spacing_mm.min())) / spacing_mm
    mean = ndimage.gaussian_filter(values, sigma_voxels)
    mean_square = ndimage.gaussian_filter(values**2, sigma_voxels)
    variance = np.maximum(mean_square - mean**2, 0)
    return np.asarray(np.sqrt(variance))
