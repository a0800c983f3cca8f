"""Squared differences need two images to show the same tissue, so a head is cut to the outline of a stripped brain."""

import numpy as np

from .._support.geometry import Array, Volume
from ..preparation.image import PreparedImage
from ..preparation.pair import Pair
from ..transform.resampling import warp_volume
from ..transform.transform import Transform
from .shapes import is_stripped


def _cut(head: PreparedImage, brain: PreparedImage, head_to_brain: Array, rim: float) -> PreparedImage:
    if not is_stripped(brain, head, np.linalg.inv(head_to_brain)):
        return head
    outline = brain.foreground_with_rim(
        brain.box(2 * rim * brain.radius_mm).coarsened(brain.radius_mm / 35), rim * brain.radius_mm
    )
    image = head.level(head.radius_mm / 60)
    inside = warp_volume(
        Volume(outline.values.astype(np.float32), outline.grid), Transform([head_to_brain]), image.grid
    )
    foreground = head.foreground.values & (inside.resampled(head.foreground.grid).values > 0.5)
    return head.with_image(Volume(image.values * inside.values, image.grid), Volume(foreground, head.foreground.grid))


def only_one_is_stripped(pair: Pair, affine: Array) -> bool:
    return is_stripped(pair.fixed, pair.moving, affine) or is_stripped(pair.moving, pair.fixed, np.linalg.inv(affine))


def stripped_alike(pair: Pair, affine: Array, rim: float = 0.05) -> tuple[PreparedImage, PreparedImage]:
    """The fixed and moving images. The rim, as a share of the brain's radius, should end within the skull."""
    return _cut(pair.fixed, pair.moving, affine, rim), _cut(pair.moving, pair.fixed, np.linalg.inv(affine), rim)
