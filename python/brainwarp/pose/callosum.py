"""The corpus callosum, as the bright band on the mid-sagittal plane (Liu, Chen and Chen)."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from .._support.geometry import Array
from ..preparation.image import PreparedImage
from .midsagittal import Midline, NotFoundError, Plane, axes_in


@dataclass(frozen=True, eq=False)
class Callosum:
    """Its section with the mid-sagittal plane, in LPS mm."""

    plane: Plane
    points: Array
    """N × 3, on an even lattice in the plane."""
    area_mm2: float
    direction: Array
    """The unit vector along its length, to the front or to the back."""


def otsu_threshold(values: Array) -> float:
    """The split with the largest variance between its two classes."""
    ordered = np.sort(values).astype(float)
    below = np.arange(1, len(ordered))
    between = np.cumsum(ordered - ordered.mean())[:-1] ** 2 / (below * (len(ordered) - below))
    return float(ordered[between.argmax()])


def _regions(bright: Array, within: Array, least_pixels: float) -> list[Array]:
    """Those that are large enough within the circle. One that the circle cuts a little is made whole."""
    inside, whole = ndimage.label(bright & within)[0], ndimage.label(bright)[0]
    regions = [inside == k for k, count in enumerate(np.bincount(inside.ravel())) if k > 0 and count > least_pixels]
    wholes = [whole == whole[region][0] for region in regions]
    return [b if b.sum() < 2 * a.sum() else a for a, b in zip(regions, wholes, strict=True)]


def _thinness(region: Array) -> float:
    """The spread along its length over half its thickness, which tells the callosum from the pons."""
    length = np.sqrt(np.linalg.eigvalsh(np.cov(np.argwhere(region).T))[-1])
    return float(length / ndimage.distance_transform_edt(region).max())


def _bright_band(values: Array, within: Array, least_pixels: float) -> Array | None:
    low, high = np.quantile(values[within], [0.02, 0.98])
    candidates = _regions(values > low + 0.7 * (high - low), within, least_pixels)
    if len(candidates) > 1:
        union = np.logical_or.reduce(candidates)
        candidates = _regions(union & (values > otsu_threshold(values[union])), within, least_pixels) or candidates
    return max((region for region in candidates if _thinness(region) > 2.2), key=_thinness, default=None)


def find_callosum(subject: PreparedImage, midline: Midline) -> Callosum:
    """Raises NotFoundError for an image that has none."""
    pixel_mm = midline.radius_mm / 100
    lattice = np.moveaxis(np.mgrid[-120:121, -120:121], 0, -1) * pixel_mm
    points = midline.plane.point + lattice @ axes_in(midline.plane)
    within = np.linalg.norm(lattice, axis=-1) < 0.7 * midline.radius_mm
    within &= subject.foreground.at(points, order=0) > 0
    values = midline.polarity * subject.image.at(points)
    band = _bright_band(values, within, 100 * (subject.scale / pixel_mm) ** 2) if within.any() else None
    if band is None:
        raise NotFoundError("its mid-sagittal plane holds no bright band")
    section = points[band]
    return Callosum(midline.plane, section, len(section) * pixel_mm**2, np.linalg.eigh(np.cov(section.T))[1][:, 2])
