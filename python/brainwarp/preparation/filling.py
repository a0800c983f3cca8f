"""Normalized convolution, on its own."""

from typing import Any

import numpy as np
import SimpleITK as sitk

from .. import itk
from .._support.checks import require_between, require_whole
from .._support.errors import InputError
from .._support.geometry import Array, Grid, Volume
from ..io import itk_images
from ..io.images import as_image, is_image, read_image
from ..itk import bridge


def _filled(values: Volume, certainty: Array, sigma: float, order: int) -> Array:
    scalars = itk.Image[itk.F, values.grid.dimension]

    def fit(volume: Array, sigma: float) -> Array:
        convolution = itk.NormalizedConvolutionImageFilter[scalars, scalars].New(
            Input=bridge.image_of(Volume(np.array(volume, np.float32, order="C"), values.grid)),
            CertaintyImage=bridge.image_of(Volume(certainty, values.grid)),
            Sigma=sigma,
            Order=order,
        )
        return itk.array_from_image(convolution.GetOutput())

    result = np.zeros((*certainty.shape, values.values.size // certainty.size), np.float32)
    components, missing = values.values.reshape(result.shape), np.ones(certainty.shape, bool)
    while missing.any() and certainty.any():
        reached = missing & (fit(np.ones(certainty.shape), sigma) != 0)
        for c in range(result.shape[-1]):
            result[reached, c] = fit(components[..., c], sigma)[reached]
        missing &= ~reached
        sigma *= 2
    return result.reshape(values.values.shape)


def normalized_convolution(image: Any, certainty: Any = None, sigma_mm: float = 1.0, order: int = 0) -> Any:
    """Smooths an image or a field, and fills its gaps.

    About each voxel a constant (order 0) or a plane (order 1) is fitted by least squares, weighted by the certainty
    times a Gaussian. Where no certainty is within five sigmas, sigma is doubled until some is. With no certainty at
    all, the result is zero.

    Args:
        image: A path or an image, a SimpleITK vector image, or an array with unit spacing. An array with one more axis
            than the certainty is a field. The result is the same kind of object, in floats.
        certainty: An image or array of the same size. By default 1. It is 0 wherever a value is not finite.
    """
    require_between("sigma_mm", sigma_mm, 1e-9)
    require_whole("order", order, 0, 1)
    weights = read_image(certainty, "the certainty").volume.values if is_image(certainty) else certainty
    scan = None
    if isinstance(image, sitk.Image) and image.GetNumberOfComponentsPerPixel() > 1:
        volume = Volume(sitk.GetArrayFromImage(image), itk_images.grid_of(image))
    elif is_image(image):
        volume = (scan := read_image(image, "the image")).volume
    else:
        shape = np.shape(image)[: None if weights is None else np.ndim(weights)]
        volume = Volume(np.asarray(image, np.float32), Grid(shape[::-1], np.eye(len(shape) + 1)))
    weights = np.ones(volume.grid.shape) if weights is None else np.asarray(weights, float)
    if volume.grid.dimension not in (2, 3) or weights.shape != volume.grid.shape or weights.size == 0:
        raise InputError(
            f"The image has the shape {volume.values.shape}, and its certainty {weights.shape}. "
            "Give a 2-D or 3-D image, and a certainty on its grid."
        )
    if not (np.isfinite(weights) & (weights >= 0)).all():
        raise InputError("The certainty has values that are negative or not finite. Give weights of at least 0.")
    weights = weights * np.isfinite(volume.values).reshape(*weights.shape, -1).all(axis=-1) / (weights.max() or 1)
    result = Volume(_filled(volume, weights.astype(np.float32), sigma_mm, order), volume.grid)
    if scan is not None:
        return as_image(result, scan.library)
    return itk_images.to_sitk(result) if isinstance(image, sitk.Image) else result.values
