"""The brain within a head. The outline of a stripped brain is carried over by a short, stiff warp.

That brain is the MNI152 template's for a human head, in any contrast. For another species it is the other image.
"""

from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

import numpy as np
from scipy import ndimage

from .._support.geometry import Array, Grid, Volume
from .._support.monitor import Monitor
from ..io import images
from ..io.images import TEMPLATE, ImageLike, ImageObject, as_image, read_3d_image, read_image
from ..pose.alignment import align_locally
from ..preparation.image import PreparedImage
from ..preparation.pair import Pair
from ..preparation.prepare import prepare
from ..transform.resampling import warp_volume
from .shapes import is_stripped, shell_points
from .symmetric_warp import Channel, Iteration, Stage, SymmetricWarp

_TEMPLATE_SPACING_MM = 2  # finer detail does not help to find an outline
_TEMPLATE_EDGE = 0.1  # of its bright level; resampling has blurred its outline
_LARGEST_BRAIN_RADIUS_MM = 80  # no brain is as large as a ball of this radius

# The warp, in shares of the stripped brain's radius.
_SPACING = 1 / 24
_RIM = 0.02  # about the brain; enough to see its outline, and short of the scalp
_MARGIN = 1 / 8
_SMOOTHNESS = 4  # stiff enough to bridge a cavity at the surface
_SCHEDULE = [
    Stage(
        FieldHalvings=halvings,
        NumberOfIterations=10,
        WindowRadius=1,
        ShearModulus=0.2,
        BulkModulus=0.05,
        StepSigma=1,
        StepLength=0.6,
        FinalStepLength=0.1,
    )
    for halvings in (2, 1)
]

_LEAST_AGREEMENT = 0.2  # of the template with a human brain in any contrast; noise and mice stay under it
_CONVINCING_AGREEMENT = 0.4  # T1 and FLAIR heads in the right pose have more


def brain_mask(image: ImageLike) -> ImageObject:
    """Finds the brain in a human head, in any contrast or in a CT.

    The MNI152 template's brain is registered to the head with a short, stiff warp, which carries its mask over.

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
    head = prepare(loaded)
    template = _template(images.template_path())
    mask, _ = _carried_outline(template, head, align_locally(Pair(template, head), Monitor()), loaded.volume.grid)
    return as_image(Volume(mask.values.astype(np.uint8), mask.grid), loaded.library)


@dataclass(frozen=True, eq=False)
class Brain:
    mask: Volume
    """On the grid of the head's foreground."""
    from_template: Array | None
    """The affine map from MNI152 to the head, if that is how the brain was found."""


def brain_in_human_head(image: PreparedImage, guess: Array | None = None) -> Brain | None:
    """None if the image is not a human head, or shows only a brain.

    A `guess` at the affine map from MNI152 spares the search, if the image bears it out.
    """
    if image.image.grid.dimension != 3 or _looks_stripped(image):
        return None
    pair = Pair(_template(images.template_path()), image)
    if guess is not None:
        brain = _brain_under(align_locally(replace(pair, initial=guess), Monitor()), pair, _CONVINCING_AGREEMENT)
        if brain is not None:
            return brain
    return _brain_under(align_locally(pair, Monitor()), pair, _LEAST_AGREEMENT)


def _brain_under(from_template: Array, pair: Pair, least_agreement: float) -> Brain | None:
    template, head = pair.fixed, pair.moving
    if not is_stripped(template, head, from_template):
        return None
    mask, agreement = _carried_outline(template, head, from_template, head.foreground.grid)
    return Brain(mask, from_template) if agreement > least_agreement and mask.values.any() else None


def brain_like(stripped: PreparedImage, head: PreparedImage, to_head: Array) -> Brain | None:
    """The part of `head` that the other image shows. None if it shows no less than `head` does."""
    if not is_stripped(stripped, head, to_head):
        return None
    mask, _ = _carried_outline(stripped, head, to_head, head.foreground.grid)
    return Brain(mask, to_head if stripped.name == TEMPLATE else None) if mask.values.any() else None


def _carried_outline(stripped: PreparedImage, head: PreparedImage, to_head: Array, grid: Grid) -> tuple[Volume, float]:
    """The stripped brain's mask on a grid in the head's space, and how well the two images agree within it."""
    spacing_mm = _SPACING * stripped.radius_mm
    brain = stripped.level(spacing_mm / 2)
    iterations: list[Iteration] = []
    maps = SymmetricWarp(
        channels=[Channel(brain, head.image)],
        fixed_weight=stripped.sampling_region(brain.grid, rim_mm=_RIM * stripped.radius_mm),
        moving_weight=head.usable,
        affine=to_head,
        schedule=_SCHEDULE,
        spacing_mm=spacing_mm,
        margin_mm=_MARGIN * stripped.radius_mm,
        smoothness=_SMOOTHNESS,
    ).fit(iterations.append)
    outline = Volume(stripped.foreground.values.astype(np.float32), stripped.foreground.grid)
    share = warp_volume(outline, maps.inverse, grid)
    return Volume(share.values > 0.5, grid), iterations[-1].agreement


@cache
def _template(path: Path) -> PreparedImage:
    template = prepare(read_image(path, TEMPLATE))
    image = template.level(_TEMPLATE_SPACING_MM)
    return template.with_image(image, Volume(ndimage.binary_fill_holes(image.values > _TEMPLATE_EDGE), image.grid))


def _looks_stripped(image: PreparedImage) -> bool:
    """Whether the foreground could be a brain by its size, and has nothing but zeros about it. This spares a search."""
    if image.scale == 1:
        could_be_brain = image.radius_mm < _LARGEST_BRAIN_RADIUS_MM
    else:  # the size tells nothing, but a head is cut off at the neck
        first, last = image.foreground.bounds()
        could_be_brain = bool((first > 0).all() and (last < np.subtract(image.foreground.grid.size, 1)).all())
    about = image.image.at(shell_points(image), order=0)
    return could_be_brain and int(np.count_nonzero(about)) <= len(about) / 2
