"""From an image as it was read to one that is ready for registration."""

import numpy as np

from .._support.geometry import Volume
from ..io.image_file import LoadedImage
from .foreground import content_box, find_foreground
from .image import PreparedImage
from .intensity import find_background, normalized, replace_non_finite, require_contrast
from .masks import usable_voxels

_BLANK_FOREGROUND_VOXELS = 32  # along the longest side; a box has no detail to resolve


def prepare(loaded: LoadedImage, mask: LoadedImage | None = None, exclude: LoadedImage | None = None) -> PreparedImage:
    """Reorients, crops and normalizes an image, and finds its foreground.

    Args:
        loaded: The image as it was read.
        mask: Not zero where to look, on any grid.
        exclude: Not zero where not to look, on any grid.

    Raises:
        InputError: If the image has no contrast, or the masks leave nothing of it.
    """
    finite = replace_non_finite(loaded.volume.canonical(), loaded.name)
    whole, background = find_background(finite.volume)
    require_contrast(whole, loaded.name)

    box = content_box(whole, background)
    image = normalized(whole.cropped(*box), background)
    holes = None if finite.holes is None else finite.holes.cropped(*box)

    return PreparedImage(
        name=loaded.name,
        extent=whole.grid,
        image=image,
        foreground=find_foreground(image),
        usable=usable_voxels(image.grid, loaded.name, holes=holes, mask=mask, exclude=exclude),
        non_finite=finite.replaced_count,
        masked=mask is not None,
    )


def prepare_blank(loaded: LoadedImage) -> PreparedImage:
    """For an image that gives only its grid: all zero, and all foreground."""
    grid = loaded.volume.canonical().grid
    longest_side_mm = float(np.multiply(grid.size, grid.spacing).max())
    coarse = grid.coarsened(longest_side_mm / _BLANK_FOREGROUND_VOXELS)
    return PreparedImage(
        name=loaded.name,
        extent=grid,
        image=Volume(np.zeros(grid.shape, np.float32), grid),
        foreground=Volume(np.ones(coarse.shape, bool), coarse),
        usable=None,
    )
