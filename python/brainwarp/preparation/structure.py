"""The structure that Liu, Chen and Chen read from a brain: what is darker than its surroundings."""

import numpy as np

from .. import itk
from .._support.geometry import Volume
from ..itk import bridge
from .image import PreparedImage


def darker(
    subject: PreparedImage, image: Volume, fwhm_mm: tuple[float, float] | None = None, threshold: float = 0
) -> Volume:
    """The thresholded difference of Gaussians of some level of the subject."""
    n = image.grid.dimension
    wide, narrow = fwhm_mm or (4 * subject.scale, 3 * subject.scale)
    marks = itk.ThresholdedDifferenceOfGaussiansImageFilter[itk.Image[itk.F, n], itk.Image[itk.UC, n]].New(
        Input=bridge.image_of(image), WideFWHM=wide, NarrowFWHM=narrow, Threshold=threshold
    )
    return Volume(itk.array_view_from_image(marks.GetOutput()).view(np.bool_), image.grid)
