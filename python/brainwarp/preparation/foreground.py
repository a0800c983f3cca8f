"""Where the head or the brain is in an image."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from .._support.geometry import Array, Volume
from .border import connected_to_border

_CROP_MARGIN = 0.06  # of the content's longest side; enough background for the coarsest level to see an edge
_FOREGROUND_VOXELS = {2: 60_000, 3: 500_000}  # by dimension; trades the outline's detail for time
_THRESHOLD = 0.1  # of the bright level; above the background's noise
_HIGHEST_THRESHOLD = 0.5  # of the coarse image's maximum; a small object that coarsening has dimmed still passes
_SMALLEST_COMPONENT = 0.05  # of the largest one; smaller components are specks


class IndexBox(NamedTuple):
    """The first and last voxel along each axis, which may lie beyond the image."""

    first: Array
    last: Array


def content_box(image: Volume, background: float) -> IndexBox:
    """The box about all voxels that differ from the background, with a margin."""
    content = Volume(image.values != image.values.dtype.type(background), image.grid)
    first, last = content.bounds()
    sides_mm = (last - first + 1) * image.grid.spacing
    margin_voxels = np.ceil(_CROP_MARGIN * sides_mm.max() / image.grid.spacing).astype(int)
    return IndexBox(first - margin_voxels, last + margin_voxels)


def find_foreground(image: Volume) -> Volume:
    """The solid head or brain of a normalized image, as a mask on a coarser grid with the same axes."""
    dimension = image.grid.dimension
    field_of_view = image.grid.voxel_volume * image.values.size
    spacing_mm = (field_of_view / _FOREGROUND_VOXELS[dimension]) ** (1 / dimension)
    coarse = image.resampled(image.grid.coarsened(spacing_mm))

    contrast = np.abs(coarse.values)
    threshold = min(_THRESHOLD, _HIGHEST_THRESHOLD * float(contrast.max()))
    tissue = _large_components(contrast > threshold)
    outside = connected_to_border(~tissue)
    return Volume(~outside, coarse.grid)


def _large_components(mask: Array) -> Array:
    labels, _ = ndimage.label(mask)
    sizes = np.bincount(labels.ravel())
    is_large = sizes > _SMALLEST_COMPONENT * sizes[1:].max()
    return np.asarray(is_large[labels] & mask)
