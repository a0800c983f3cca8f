"""A brain's structure: what is darker than its surroundings, such as grey matter and fluid in a T1 scan.

This is the TDOG image of Liu, Chen and Chen (2010), "Structure Information of the Brain", equation 2.
"""

import numpy as np

from .. import itk
from .._support.geometry import Volume
from ..itk import bridge
from .image import PreparedImage

# The paper's two Gaussians, for a human brain.
_WIDE_FWHM_MM = 4
_NARROW_FWHM_MM = 3


def thresholded_dog(
    prepared: PreparedImage, image: Volume, fwhm_mm: tuple[float, float] | None = None, threshold: float = 0
) -> Volume:
    """The thresholded difference of Gaussians, as a mask.

    Args:
        prepared: The image whose size scales the default widths.
        image: The level of its pyramid to filter.
        fwhm_mm: The widths of the wide and the narrow Gaussian.
        threshold: By how much the widely smoothed image must exceed the narrowly smoothed one.
    """
    if fwhm_mm is None:
        fwhm_mm = (_WIDE_FWHM_MM * prepared.scale, _NARROW_FWHM_MM * prepared.scale)
    wide_mm, narrow_mm = fwhm_mm
    image_type = itk.Image[itk.F, image.grid.dimension]
    mask_type = itk.Image[itk.UC, image.grid.dimension]
    difference = itk.ThresholdedDifferenceOfGaussiansImageFilter[image_type, mask_type].New(
        Input=bridge.image_of(image), WideFWHM=wide_mm, NarrowFWHM=narrow_mm, Threshold=threshold
    )
    mask = itk.array_view_from_image(difference.GetOutput())
    return Volume(mask.view(np.bool_), image.grid)
