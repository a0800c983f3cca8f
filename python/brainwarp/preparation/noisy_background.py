"""The background of a ratio of two images, such as an MP2RAGE: without signal, noise fills the whole range."""

import numpy as np
from scipy import ndimage

from .._support.geometry import Array, Volume
from .border import border_values
from .foreground import large_components
from .intensity import lattice

_RANGE_QUANTILES = (0.001, 0.999)  # the minimum and maximum, but for outliers
_MID_GREY = (0.3, 0.7)  # of the range; where such a background's median lies
_LEAST_ROUGHNESS = 0.03  # of the range; an ordinary background, or tissue at the border, is smoother
_WINDOW_VOXELS = 3  # the roughness is averaged over this width, twice
_TISSUE_QUANTILE = 0.05  # of the roughness; falls within smooth tissue, however much air there is
_MOST_TISSUE_ROUGHNESS = 0.3  # of the background's; an image without such smooth parts is noisy all over
_NOISE_THRESHOLD = 0.6  # of the background's roughness; a little over half, as the tissue's own edges add to it


def without_noisy_background(image: Volume) -> Volume | None:
    """The image with such noise made dark, in the air and in the skull, or None if it has no such background."""
    darkest, brightest = np.quantile(lattice(image).values.astype(float), _RANGE_QUANTILES)
    lowest_grey, highest_grey = darkest + np.multiply(_MID_GREY, brightest - darkest)
    if not lowest_grey < np.median(border_values(image.values)) < highest_grey:
        return None

    roughness = _roughness(image.values.astype(np.float32))
    background_roughness = np.median(border_values(roughness))
    tissue_roughness = np.quantile(roughness[roughness > 0], _TISSUE_QUANTILE) if roughness.any() else 0
    is_noisy = background_roughness > _LEAST_ROUGHNESS * (brightest - darkest)
    if not is_noisy or tissue_roughness > _MOST_TISSUE_ROUGHNESS * background_roughness:
        return None

    tissue = large_components(roughness < _NOISE_THRESHOLD * background_roughness)
    dark = image.values.dtype.type(darkest)
    return Volume(np.where(tissue, np.maximum(image.values, dark), dark), image.grid)


def _roughness(values: Array) -> Array:
    """The local mean of the least second difference along any axis. An edge is smooth along some axis; noise is not."""
    least = np.full(values.shape, np.inf, np.float32)
    for axis in range(values.ndim):
        second_difference = ndimage.correlate1d(values, [-0.5, 1, -0.5], axis, mode="mirror")
        np.minimum(least, np.abs(second_difference), out=least)
    once = ndimage.uniform_filter(least, _WINDOW_VOXELS)
    return np.asarray(ndimage.uniform_filter(once, _WINDOW_VOXELS))
