"""How much detail an image shows, and the blur that takes from the sharper image what the other lacks.

A sharp brain scan has about the same contrast in every octave of scale, whatever its weighting. In a blurred one the
finer octave is the weaker, and the ratio of the two tells the blur.
"""

import numpy as np

from .._support.geometry import Array
from ..preparation.image import PreparedImage
from .shapes import deep_region

# As shares of the radius.
_OCTAVE_SIGMAS = (1 / 35, 2 / 35, 4 / 35)  # 2, 4 and 8 mm in a human brain, which is above the scale of noise
_SHARP_SIGMA = 2.7 / 70  # an average of many brains is this blurred, and still has gyri to match
_TRIED_SIGMAS = np.linspace(0, 12 / 70, 49)

_FEWEST_SAMPLES = 200


def blur_sigma_mm(image: PreparedImage) -> float:
    """The σ of the Gaussian that would make a sharp scan as blurred as this one. It is 0 for anatomical scans."""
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
    sigma = np.interp(ratio, expected[::-1], _TRIED_SIGMAS[::-1])
    return float(radius_mm * np.sqrt(max(sigma**2 - _SHARP_SIGMA**2, 0)))


def _octave_variance(narrow: float, wide: float, blur: Array) -> Array:
    """Of a difference of Gaussians, up to a factor, for a scale-free image that has been blurred already."""
    narrow_variance, wide_variance = narrow**2 + blur**2, wide**2 + blur**2
    return np.asarray(np.log((narrow_variance + wide_variance) ** 2 / (4 * narrow_variance * wide_variance)))


def blurred(image: PreparedImage, sigma_mm: float) -> PreparedImage:
    if sigma_mm == 0:
        return image
    return image.changed(image=image.smoothed(image.image.grid, sigma_mm))
