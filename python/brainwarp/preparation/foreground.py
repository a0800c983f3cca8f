"""Where the head or the brain is in an image."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from .._support.geometry import Array, Grid, Volume
from .border import border_values, connected_to_border

_CROP_MARGIN = 0.06  # of the content's longest side; enough background for the coarsest level to see an edge
_FOREGROUND_VOXELS = {2: 60_000, 3: 500_000}  # by dimension; trades the outline's detail for time
_THRESHOLD = 0.1  # of the bright level; above the background's noise
_HIGHEST_THRESHOLD = 0.5  # of the coarse image's maximum; a small object that coarsening has dimmed still passes
_SMALLEST_COMPONENT = 0.05  # of the largest one; smaller components are specks
_THIN_VOXELS = 2  # half the thickness of a head rest, at most

# Where a bias field has dimmed the tissue, the threshold is lower.
_BIAS_SIGMA = 0.06  # of the image's longest side; spans several tissues, but little of a bias field
_LOCAL_THRESHOLD = 0.3  # of the nearby tissue's level, which without a bias field is over a third of the bright level
_LOWEST_THRESHOLD = 0.02  # of the bright level; ghosts and ringing are about this bright
_NOISE_QUANTILE = 0.75  # of the border, the rest of which may cut through the neck
_NOISE_MARGIN = 4  # times that quantile, which noise all but never reaches
_LEAST_WEIGHT = 1e-6  # keeps empty air from dividing by zero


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
    coarse = _coarsened(image)
    contrast = Volume(np.abs(coarse.values), coarse.grid)
    highest = min(_THRESHOLD, _HIGHEST_THRESHOLD * float(contrast.values.max()))
    threshold = np.minimum(_local_threshold(contrast), highest)
    return _solid(contrast.values > threshold, coarse.grid)


def foreground_of_mask(head: Volume) -> Volume:
    """As `find_foreground`, for a mask of the head. Thin things that touch it, such as a head rest, are left out."""
    coarse = _coarsened(head)
    solid = _solid(coarse.values > 1 / 2, coarse.grid).values
    thick = ndimage.binary_opening(np.pad(solid, _THIN_VOXELS, mode="edge"), iterations=_THIN_VOXELS)
    thick = thick[(slice(_THIN_VOXELS, -_THIN_VOXELS),) * solid.ndim]
    return _solid(thick, coarse.grid)


def _coarsened(image: Volume) -> Volume:
    dimension = image.grid.dimension
    field_of_view = image.grid.voxel_volume * image.values.size
    spacing_mm = (field_of_view / _FOREGROUND_VOXELS[dimension]) ** (1 / dimension)
    return image.resampled(image.grid.coarsened(spacing_mm))


def _local_threshold(contrast: Volume) -> Array:
    """A share of the nearby tissue's level, which follows a bias field down, but not into the noise."""
    grid = contrast.grid
    sigma_mm = _BIAS_SIGMA * float(np.multiply(grid.size, grid.spacing).max())
    sparse = grid.coarsened(sigma_mm / 2)
    # Weighting each voxel by its own value leaves out the air.
    squares = Volume(contrast.values**2, grid).smoothed(sparse, sigma_mm).values
    weights = contrast.smoothed(sparse, sigma_mm).values
    tissue_level = Volume(squares / np.maximum(weights, _LEAST_WEIGHT), sparse).padded(1).resampled(grid).values

    noise_level = _NOISE_MARGIN * float(np.quantile(border_values(contrast.values), _NOISE_QUANTILE))
    return np.asarray(np.maximum(_LOCAL_THRESHOLD * tissue_level, max(noise_level, _LOWEST_THRESHOLD)))


def _solid(tissue: Array, grid: Grid) -> Volume:
    """Without specks and holes."""
    outside = connected_to_border(~large_components(tissue))
    return Volume(~outside, grid)


def large_components(mask: Array) -> Array:
    """The mask without its specks."""
    labels, _ = ndimage.label(mask)
    sizes = np.bincount(labels.ravel())
    is_large = sizes > _SMALLEST_COMPONENT * sizes[1:].max(initial=0)
    return np.asarray(is_large[labels] & mask)
