"""From an image as it was read to one that is ready for registration."""

import numpy as np

from .._support.geometry import Volume
from ..io.image_file import LoadedImage
from .ct import windowed_ct
from .foreground import content_box, find_foreground, foreground_of_mask
from .image import PreparedImage
from .intensity import find_background, normalized, replace_non_finite, require_contrast
from .masks import excluded_voxels, usable_voxels
from .noisy_background import without_noisy_background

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
    require_contrast(finite.volume, loaded.name)

    ct = windowed_ct(finite.volume)
    if ct is not None:
        box, image, foreground = ct.box, ct.image, foreground_of_mask(ct.head)
        note: str | None = f"{loaded.name} is a CT, so it was matched in a brain window, without its bone."
    else:
        denoised = without_noisy_background(finite.volume)
        note = None if denoised is None else f"{loaded.name} has a background of noise, which was taken for air."
        whole, background = find_background(denoised or finite.volume)
        require_contrast(whole, loaded.name)
        box = content_box(whole, background)
        image = normalized(whole.cropped(*box), background)
        foreground = find_foreground(image)
    holes = None if finite.holes is None else finite.holes.cropped(*box)
    excluded = excluded_voxels(image.grid, exclude)

    return PreparedImage(
        name=loaded.name,
        extent=finite.volume.grid,
        image=image,
        foreground=foreground,
        usable=usable_voxels(image.grid, loaded.name, holes=holes, mask=mask, excluded=excluded),
        non_finite=finite.replaced_count,
        masked=mask is not None,
        note=note,
        is_ct=ct is not None,
        excluded=excluded,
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
