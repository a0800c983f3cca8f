"""Normalized convolution, which smooths an image and fills its gaps."""

import numpy as np
import SimpleITK as sitk
from numpy.typing import ArrayLike

from .. import itk
from .._support.checks import require_between, require_whole
from .._support.errors import InputError
from .._support.geometry import Array, Grid, Volume
from ..io import itk_images
from ..io.images import ImageLike, ImageObject, as_image, is_image, read_image
from ..itk import bridge

_LEAST_SIGMA_MM = 1e-9  # doubling must get somewhere


def normalized_convolution(
    image: ImageLike | ArrayLike, certainty: ImageLike | ArrayLike | None = None, sigma_mm: float = 1.0, order: int = 0
) -> ImageObject | Array:
    """Smooths an image or a field, and fills its gaps.

    About each voxel a constant or a plane is fitted by least squares, weighted by the certainty times a Gaussian.
    Where no certainty is within five sigmas, sigma is doubled until some is. With no certainty at all, the result is
    zero.

    Args:
        image: A 2-D or 3-D image or its path, a SimpleITK vector image, or an array with unit spacing. An array with
            one more axis than the certainty is a field, with its components last.
        certainty: How far to trust each voxel: an image or array of the same size, with values of at least 0.
            By default 1. It counts as 0 wherever the image is not finite.
        sigma_mm: The Gaussian's standard deviation, above 0. It is in mm, or for an array in voxels.
        order: 0 fits a constant. 1 fits a plane, which carries a slope on into the gaps.

    Returns:
        The result in 32-bit floats, on the image's grid and as the same kind of object.

    Raises:
        InputError: If a setting is out of range, an image cannot be read, the sizes differ, or the certainty is
            negative or not finite.

    Example:
        >>> image = np.full((5, 5), 3.0)
        >>> image[2, 2] = np.nan
        >>> filled = bw.normalized_convolution(image, sigma_mm=1.0)
        >>> round(float(filled[2, 2]), 3)
        3.0
    """
    require_between("sigma_mm", sigma_mm, _LEAST_SIGMA_MM)
    require_whole("order", order, 0, 1)
    weights = _given_weights(certainty)

    if isinstance(image, sitk.Image) and image.GetNumberOfComponentsPerPixel() > 1:
        field = Volume(sitk.GetArrayFromImage(image), itk_images.grid_of(image))
        return itk_images.to_sitk(_filled(field, weights, sigma_mm, order))
    if is_image(image):
        loaded = read_image(image, "the image")
        return as_image(_filled(loaded.volume, weights, sigma_mm, order), loaded.library)

    values = np.asarray(image, np.float32)
    dimension = values.ndim if weights is None else weights.ndim
    size = values.shape[:dimension][::-1]
    unit_grid = Grid(size, np.eye(len(size) + 1))
    return _filled(Volume(values, unit_grid), weights, sigma_mm, order).values


def _given_weights(certainty: ImageLike | ArrayLike | None) -> Array | None:
    if certainty is None:
        return None
    if is_image(certainty):
        return np.asarray(read_image(certainty, "the certainty").volume.values, float)
    return np.asarray(certainty, float)


def _certainty_of(image: Volume, weights: Array | None) -> Volume:
    """The weights, checked and scaled to at most 1. They are 0 where any component of the image is not finite."""
    if weights is None:
        weights = np.ones(image.grid.shape)
    if image.grid.dimension not in (2, 3) or weights.shape != image.grid.shape or weights.size == 0:
        raise InputError(
            f"The image has the shape {image.values.shape}, and its certainty {weights.shape}. "
            "Give a 2-D or 3-D image, and a certainty on its grid."
        )
    if not (np.isfinite(weights) & (weights >= 0)).all():
        raise InputError("The certainty has values that are negative or not finite. Give weights of at least 0.")

    finite = np.isfinite(image.values).reshape(*weights.shape, -1).all(axis=-1)
    certainty = np.where(finite, weights, 0) / (weights.max() or 1)
    return Volume(certainty.astype(np.float32), image.grid)


def _filled(image: Volume, weights: Array | None, sigma_mm: float, order: int) -> Volume:
    """Gives each voxel the fit of the narrowest Gaussian that reaches some certainty from it."""
    certainty = _certainty_of(image, weights)
    shape = image.grid.shape
    components = image.values.reshape(*shape, -1)
    filled = np.zeros(components.shape, np.float32)
    missing = np.ones(shape, bool)
    while missing.any() and certainty.values.any():
        # The filter gives 0 where it reaches no certainty, which a fit to an image of ones reveals.
        reached = missing & (_convolved(np.ones(shape), certainty, sigma_mm, order) != 0)
        for component in range(components.shape[-1]):
            fitted = _convolved(components[..., component], certainty, sigma_mm, order)
            filled[reached, component] = fitted[reached]
        missing &= ~reached
        sigma_mm *= 2
    return Volume(filled.reshape(image.values.shape), image.grid)


def _convolved(values: Array, certainty: Volume, sigma_mm: float, order: int) -> Array:
    image = Volume(np.array(values, np.float32, order="C"), certainty.grid)
    image_type = itk.Image[itk.F, image.grid.dimension]
    convolution = itk.NormalizedConvolutionImageFilter[image_type, image_type].New(
        Input=bridge.image_of(image), CertaintyImage=bridge.image_of(certainty), Sigma=sigma_mm, Order=order
    )
    return itk.array_from_image(convolution.GetOutput())
