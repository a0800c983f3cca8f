"""The brain within a head, by carrying the template's mask over."""

import numpy as np
from scipy import ndimage

from ..._support.geometry import Grid, Volume
from ..._support.monitor import Monitor
from ...correspondence.images import find_correspondence
from ...io.images import TEMPLATE, ImageLike, ImageObject, as_image, read_3d_image, read_image
from ...preparation.image import PreparedImage
from ...preparation.pair import Pair
from ...preparation.prepare import prepare
from ...transform.resampling import warp_volume
from ..diffeo import Diffeo

_LARGEST_BRAIN_RADIUS_MM = 80  # no brain is as large as a ball of this radius
_OUTLINE_WARP = Diffeo(smoothness=2, iterations=(40, 20), spacing_mm=2)  # short and stiff, as only the outline counts


def brain_mask(image: ImageLike) -> ImageObject:
    """Finds the brain in a human head.

    The MNI152 template's brain is registered to the head with a short `diffeo`, which carries its mask over.

    Args:
        image: A 3-D image of a human head in any pose, or its path.

    Returns:
        An 8-bit image that is 1 in the brain and 0 elsewhere, on the image's grid and as its kind of object.

    Raises:
        InputError: If the image cannot be read, is 2-D, or has no contrast.

    Example:
        >>> mask = bw.brain_mask("t1.nii.gz")  # doctest: +SKIP
        >>> result = bw.register("t1.nii.gz", "other.nii.gz", fixed_mask=mask)  # doctest: +SKIP
    """
    loaded = read_3d_image(image)
    mask = brain_of(prepare(loaded), loaded.volume.grid)
    return as_image(Volume(mask.values.astype(np.uint8), mask.grid), loaded.library)


def is_human_head(prepared: PreparedImage) -> bool:
    """Whether the foreground is of a human size, but too large for a brain alone."""
    is_human_volume = prepared.image.grid.dimension == 3 and prepared.scale == 1
    return is_human_volume and prepared.radius_mm > _LARGEST_BRAIN_RADIUS_MM


def brain_of(head: PreparedImage, grid: Grid) -> Volume:
    """The brain's mask, on any grid in the head's space."""
    template = prepare(read_image(TEMPLATE, TEMPLATE))
    pair = Pair(fixed=template, moving=head)
    monitor = Monitor()
    affine = _OUTLINE_WARP._pose(pair, monitor)
    head_to_template = _OUTLINE_WARP._fit(find_correspondence(pair, affine), monitor).inverse

    template_brain = ndimage.binary_fill_holes(template.image.values > 0)
    brain_share = warp_volume(Volume(template_brain.astype(np.float32), template.image.grid), head_to_template, grid)
    return Volume(brain_share.values > 0.5, grid)
