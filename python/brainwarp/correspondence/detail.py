"""How much detail an image shows, and the blur that takes from the sharper image what the other lacks.

A sharp brain scan has about the same contrast in every octave of scale, whatever its weighting. In a blurred one the
finer octave is the weaker, and the ratio of the two tells the blur.
"""

import math

import numpy as np

from .._support.geometry import Array
from ..preparation.image import ADULT_RADIUS_MM, PreparedImage
from .shapes import deep_region

# As shares of the radius.
_OCTAVE_SIGMAS = (1 / 35, 2 / 35, 4 / 35)  # 2, 4 and 8 mm in a human brain, which is above the scale of noise
_GYRI_SIGMA = 2.7 / ADULT_RADIUS_MM  # an average of many brains is this blurred, and still has gyri to match
_TRIED_SIGMAS = np.linspace(0, 12 / ADULT_RADIUS_MM, 49)

_FEWEST_SAMPLES = 200


def blur_sigma_mm(image: PreparedImage) -> float:
    """The σ of the Gaussian that would make a sharp scan as blurred as this one. It is near 0 for anatomical scans."""
    radius_mm = image.radius_mm
    grid = image.box(margin_mm=0).coarsened(_OCTAVE_SIGMAS[0] * radius_mm * 1.5)
    deep = deep_region(image, grid).values  # the outline is sharp even in a blurred image, if it was stripped
    if np.count_nonzero(deep) < _FEWEST_SAMPLES:
        return 0
    fine, middle, coarse = (image.smoothed(grid, sigma * radius_mm).values[deep] for sigma in _OCTAVE_SIGMAS)
    ratio = np.var(fine - middle) / max(np.var(middle - coarse), 1e-12)

    expected = _octave_variance(*_OCTAVE_SIGMAS[:2], _TRIED_SIGMAS) / _octave_variance(
        *_OCTAVE_SIGMAS[1:], _TRIED_SIGMAS
    )
    return float(radius_mm * np.interp(ratio, expected[::-1], _TRIED_SIGMAS[::-1]))


def lacks_gyri(sigma_mm: float, radius_mm: float) -> bool:
    return sigma_mm > _GYRI_SIGMA * radius_mm


def blur_to_match_mm(own_mm: float, other_mm: float, radius_mm: float) -> float:
    """The σ that takes an image from its own blur to the other's. Gaussians add in their squares."""
    still_sharp_mm = max(own_mm, _GYRI_SIGMA * radius_mm)
    return math.sqrt(max(0, other_mm**2 - still_sharp_mm**2))


def _octave_variance(narrow: float, wide: float, blur: Array) -> Array:
    """Of a difference of Gaussians, up to a factor, for a scale-free image that has been blurred already."""
    narrow_variance, wide_variance = narrow**2 + blur**2, wide**2 + blur**2
    return np.asarray(np.log((narrow_variance + wide_variance) ** 2 / (4 * narrow_variance * wide_variance)))


def blurred(image: PreparedImage, sigma_mm: float) -> PreparedImage:
    if sigma_mm == 0:
        return image
    return image.changed(image=image.smoothed(image.image.grid, sigma_mm))
