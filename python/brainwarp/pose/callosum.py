"""The corpus callosum, as the bright band on the mid-sagittal plane.

After Liu, Chen and Chen (2010), "Alignment on the Overlapped MSPs" and figure 5: threshold a circle about the brain's
centre, and if several regions pass, threshold those again by Otsu's method. Choosing among the rest by their thinness
is not in the paper.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from .._support.geometry import Array
from ..preparation.image import PreparedImage
from .midsagittal import Midline, NotFoundError, Plane, axes_in

# The paper's values.
_CIRCLE_RADIUS = 0.7  # k, of the brain's radius
_BRIGHT_LEVEL = 0.7  # beta, of the way up the effective intensity range
_LEAST_AREA_MM2 = 100  # gamma, in a human brain

_RANGE_QUANTILES = (0.02, 0.98)  # the effective intensity range, which ignores unusual pixels
_PIXELS_PER_RADIUS = 100  # about 0.7 mm
_HALF_WIDTH_PIXELS = 120  # the section reaches beyond the circle, to hold the regions that it cuts
_MOST_GROWTH = 2  # a region that grows by this factor beyond the circle has joined other tissue
_LEAST_THINNESS = 2.2  # the pons and other round regions stay below this


@dataclass(frozen=True, eq=False)
class Callosum:
    """The section of the corpus callosum with the mid-sagittal plane, as `corpus_callosum` returns it.

    Example:
        >>> callosum = bw.corpus_callosum("t1.nii.gz")  # doctest: +SKIP
        >>> centre = callosum.points.mean(axis=0)  # doctest: +SKIP
    """

    plane: Plane
    """The mid-sagittal plane."""
    points: Array
    """N × 3 points that fill the section, in LPS mm, on an even lattice in the plane."""
    area_mm2: float
    """The section's area, in mm²."""
    direction: Array
    """The unit vector along its length, along LPS axes. It may point to the front or to the back."""


def find_callosum(prepared: PreparedImage, midline: Midline) -> Callosum:
    """Segments the callosum on the image's mid-sagittal plane.

    Raises:
        NotFoundError: If the plane shows none.
    """
    pixel_mm = midline.radius_mm / _PIXELS_PER_RADIUS
    across = slice(-_HALF_WIDTH_PIXELS, _HALF_WIDTH_PIXELS + 1)
    in_plane_mm = np.moveaxis(np.mgrid[across, across], 0, -1) * pixel_mm
    points = midline.plane.point + in_plane_mm @ axes_in(midline.plane)
    values = midline.polarity * prepared.image.at(points)

    circle = np.linalg.norm(in_plane_mm, axis=-1) < _CIRCLE_RADIUS * midline.radius_mm
    circle &= prepared.foreground.at(points, order=0) > 0
    least_pixels = _LEAST_AREA_MM2 * (prepared.scale / pixel_mm) ** 2
    bands = [region for region in _candidates(values, circle, least_pixels) if _thinness(region) > _LEAST_THINNESS]
    if not bands:
        raise NotFoundError("its mid-sagittal plane holds no bright band")

    section = points[max(bands, key=_thinness)]
    _, principal_axes = np.linalg.eigh(np.cov(section.T))
    return Callosum(midline.plane, section, area_mm2=len(section) * pixel_mm**2, direction=principal_axes[:, -1])


def otsu_threshold(values: Array) -> float:
    """The highest value of the lower class, in the split with the largest variance between its two classes."""
    ordered = np.sort(values).astype(float)
    count_below = np.arange(1, len(ordered))
    count_above = len(ordered) - count_below
    deviation_below = np.cumsum(ordered - ordered.mean())[:-1]
    between_class_variance = deviation_below**2 / (count_below * count_above)
    return float(ordered[between_class_variance.argmax()])


def _candidates(values: Array, circle: Array, least_pixels: float) -> list[Array]:
    """The paper's one or two thresholdings. The second is undone if it leaves nothing."""
    if not circle.any():
        return []
    low, high = np.quantile(values[circle], _RANGE_QUANTILES)
    bright = values > low + _BRIGHT_LEVEL * (high - low)
    regions = _large_regions(bright, circle, least_pixels)
    if len(regions) <= 1:
        return regions

    union = np.logical_or.reduce(regions)
    brightest = union & (values > otsu_threshold(values[union]))
    return _large_regions(brightest, circle, least_pixels) or regions


def _large_regions(bright: Array, circle: Array, least_pixels: float) -> list[Array]:
    """A mask of each region that is large enough within the circle. One that the circle cuts a little is made whole."""
    cut_labels, count = ndimage.label(bright & circle)
    whole_labels, _ = ndimage.label(bright)
    sizes = np.bincount(cut_labels.ravel())
    regions = []
    for label in range(1, count + 1):
        if sizes[label] > least_pixels:
            cut = cut_labels == label
            whole = whole_labels == whole_labels[cut][0]
            regions.append(whole if whole.sum() < _MOST_GROWTH * sizes[label] else cut)
    return regions


def _thinness(region: Array) -> float:
    """The standard deviation along its length, over half its greatest thickness."""
    variances = np.linalg.eigvalsh(np.cov(np.argwhere(region).T))
    half_thickness = ndimage.distance_transform_edt(region).max()
    return float(np.sqrt(variances[-1]) / half_thickness)
